import type { DrainOptions, EngineFacts, ListenerOptions } from '../../engine/contract.js';
import type { LogLevel } from '../../filters/log-format.js';
import type { RequestMetrics } from '../request-metrics.js';
import type { AcmeFolders } from './https-redirect.js';
import type { ClusterLink } from './live-side.js';

/** The symbol is registered by name, so that a global `turnpike` can run a server made by an application's own copy. */
export const WORKER_CONTROLS = Symbol.for('turnpike.host-controls.1');

export interface WorkerSettings {
  readonly trustProxy: readonly string[] | undefined;
  readonly metrics: RequestMetrics | undefined;
  readonly output: LogLevel;
  /** The first release's workers give none. */
  readonly cluster?: ClusterLink;
  readonly redirectPort?: number | undefined;
  readonly acmeFolders?: AcmeFolders | undefined;
  /** Called when the server has stopped accepting, and when it has closed, whoever asked it to. */
  readonly onDrain: () => void;
  readonly onClosed: () => void;
}

/** What a cluster worker needs of a server beyond its public methods. */
export interface WorkerControls {
  /** The first release has none. It knows only uWebSockets.js, and its `listen` names no engine. */
  readonly version?: number;
  /** Earlier releases know nothing of `acmeFolders`. */
  readonly answersChallenges?: true;
  listen(binding: ListenerOptions, settings: WorkerSettings): Promise<{ readonly engine?: EngineFacts }>;
  stopAccepting(): Promise<void>;
  close(options: DrainOptions): Promise<void>;
}

export function workerControlsOf(candidate: unknown): WorkerControls | undefined {
  return (candidate as { [WORKER_CONTROLS]?: WorkerControls } | null | undefined)?.[WORKER_CONTROLS];
}
