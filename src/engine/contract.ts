import type { Awaitable } from '../base/async.js';
import type { Exchange } from '../http/exchange.js';
import type { Reply } from '../http/response.js';
import type { Address } from './port.js';
import type { TlsOptions } from './tls.js';

/** Routes an exchange and runs its pipeline. It never throws or rejects. */
export type Dispatch = (exchange: Exchange) => Awaitable<Reply>;

/** What a server gives its engine, wherever it listens. */
export interface Service {
  readonly dispatch: Dispatch;
  readonly sendTimeoutMs: number;
  readonly minUploadBytesPerSecond: number;
}

export interface ListenerOptions {
  readonly host: string;
  readonly port: number;
  readonly tls: TlsOptions | undefined;
}

export interface DrainOptions {
  /** When to cut whatever is still in flight. */
  readonly graceMs: number;
  /** How long connections must be idle before they are closed. Closing one races with its next request. */
  readonly idleMs: number;
}

/** A listening socket with its connections. */
export interface Listener {
  readonly address: Address;
  stopAccepting(): Promise<void>;
  /** Stops accepting and finishes what is in flight. Each response now asks its client to close the connection. */
  drain(options: DrainOptions): Promise<void>;
}
