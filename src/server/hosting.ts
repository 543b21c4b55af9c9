import type { DrainOptions } from '../engine/contract.js';
import type { Address } from '../engine/port.js';
import type { LogLevel } from '../filters/log-levels.js';
import type { Binding } from './lifecycle.js';
import type { RequestMetrics } from './request-metrics.js';

/** Registered by name, so that a global `turnpike` can run a server made by an application's own copy. */
export const HOST_CONTROLS = Symbol.for('turnpike.host-controls.1');

export interface HostSettings {
  readonly trustProxy: readonly string[] | undefined;
  readonly metrics: RequestMetrics | undefined;
  readonly output: LogLevel;
  /** Called when the server has stopped accepting, and when it has closed, whoever asked it to. */
  readonly onDrain: () => void;
  readonly onClosed: () => void;
}

/** What a cluster worker needs of a server beyond its public methods. */
export interface HostControls {
  listen(binding: Binding, settings: HostSettings): Promise<Address>;
  stopAccepting(): Promise<void>;
  close(options: DrainOptions): Promise<void>;
}

export function hostControlsOf(candidate: unknown): HostControls | undefined {
  return (candidate as { [HOST_CONTROLS]?: HostControls } | null | undefined)?.[HOST_CONTROLS];
}
