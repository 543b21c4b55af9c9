import type { Note } from '../bus/contract.js';
import type { EngineFacts } from '../engine/contract.js';
import type { AcmeFolders } from '../server/lifecycle/https-redirect.js';
import type { Report } from './metrics/totals.js';
import type { ClusterSettings } from './options.js';

/** A reload can bring in another version of Turnpike. This goes up whenever the two could no longer work together. */
export const PROTOCOL = 2;
export const OTHER_PROTOCOL =
  'The installed version of Turnpike cannot work under the one that is running. Restart it instead of reloading';

export interface WorkerConfig extends Omit<ClusterSettings, 'redis' | 'acme'> {
  readonly acmeFolders?: AcmeFolders | undefined;
  /** The primary has a Redis, which replaces the application's own. */
  readonly hasRedis: boolean;
  /** The cluster reloads whenever a module changes. */
  readonly isWatching: boolean;
  readonly protocol: number;
  readonly appPath: string;
  /** The env files, which no file handler may serve. A primary of an earlier release names none. */
  readonly envPaths?: readonly string[];
}

/** The `turnpike` key tells these from an application's own messages. */
export type ToWorker =
  | { turnpike: 'start'; config: WorkerConfig }
  | { turnpike: 'stop accepting' }
  | { turnpike: 'drain'; graceMs: number; idleMs: number; isReload: boolean }
  | { turnpike: 'report' }
  | { turnpike: 'find inspector' }
  | { turnpike: 'bus'; notes: readonly Note[] };

export type ToPrimary =
  | { turnpike: 'hello'; protocol: number }
  | { turnpike: 'listening'; engine: EngineFacts }
  | { turnpike: 'failed'; reason: string }
  | { turnpike: 'stopped accepting' }
  | { turnpike: 'heartbeat'; report: Report | undefined; wasAsked: boolean }
  | { turnpike: 'unfit'; reason: string; isAccepting: boolean }
  | { turnpike: 'inspector'; url: string | undefined }
  | { turnpike: 'warning'; text: string }
  | { turnpike: 'bus'; notes: readonly Note[] };

export function heartbeatIntervalMs({ hangTimeoutMs }: WorkerConfig): number {
  return Math.min(1000, hangTimeoutMs / 4);
}

/** The rest of a grace period is for the shutdown hooks and the logs. */
export function drainShareOf(graceMs: number): number {
  return graceMs * 0.8;
}

/** After the grace period of a reload, WebSockets and event streams end one after another over this long. */
export function spreadAfter(graceMs: number): number {
  return Math.min(10_000, Math.max(1000, graceMs / 4));
}
