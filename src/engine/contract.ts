import type { Awaitable } from '../base/async.js';
import type { Exchange } from '../http/exchange/exchange.js';
import type { ServerContext } from '../http/exchange/server-context.js';
import type { Reply } from '../http/response/response.js';
import type { SocketSettings, Wire } from '../http/websocket/upgrade.js';
import type { Address } from './port.js';
import type { TlsOptions } from './tls.js';

/** Routes an exchange and runs its pipeline. It never throws or rejects. */
export type Dispatch = (exchange: Exchange) => Awaitable<Reply>;

/** What a server gives its engine, wherever it listens. */
export interface Service {
  readonly dispatch: Dispatch;
  readonly context: ServerContext;
  readonly sendTimeoutMs: number;
  readonly minUploadBytesPerSecond: number;
  /** Those of the WebSocket routes so far. */
  readonly socketSettings: readonly SocketSettings[];
}

export const ENGINE_CHOICES = ['auto', 'uws', 'node'] as const;

export interface ListenerOptions {
  readonly host: string;
  readonly port: number;
  readonly tls?: TlsOptions | undefined;
  readonly engine?: (typeof ENGINE_CHOICES)[number] | undefined;
  readonly http2?: boolean | undefined;
  readonly keepAliveMs?: number | undefined;
  /** Other workers of a cluster listen on the same port. */
  readonly isShared: boolean;
}

export interface EngineFacts {
  readonly id: 'uws' | 'node';
  /** With its version, for people. */
  readonly name: string;
  /** No idle connection stays open for longer. */
  readonly idleTimeoutMs: number;
}

export interface DrainOptions {
  /** When to cut whatever is still in flight. */
  readonly graceMs: number;
  /** How long connections must be idle before they are closed. Closing one races with its next request. */
  readonly idleMs: number;
  /** For a reload: how long WebSockets and event streams stay, and over how long they then end. Otherwise they end at once. */
  readonly live?: { readonly keepMs: number; readonly spreadMs: number } | undefined;
}

/** A listening socket with its connections. */
export interface Listener {
  readonly address: Address;
  readonly engine: EngineFacts;
  /** A WebSocket route with new settings has been registered. */
  addSocketSettings(settings: SocketSettings): void;
  /** Sends a message to the sockets that subscribe to its topic. */
  publish(topic: string, message: string | Uint8Array, sockets: Iterable<{ readonly wire: Wire }>): void;
  stopAccepting(): Promise<void>;
  /** Stops accepting and finishes what is in flight. Each response now asks its client to close the connection. */
  drain(options: DrainOptions, liveEnded: () => Promise<void>): Promise<void>;
}
