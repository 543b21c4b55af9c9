import type { Awaitable } from '../../base/async.js';

/** A WebSocket or an event stream. It outlasts a reload, and ends with a shutdown or with its login. */
export interface LiveConnection {
  /** The code and the reason are a WebSocket's. */
  end(code: number, reason: string): void;
}

/** What filters and responses may ask of the server that runs them. */
export interface Host {
  /** Returns a function to call once, when the connection has ended and its handlers are done. */
  keepOpen(connection: LiveConnection): () => void;
  takePermit(quota: {
    key: string;
    limit: number;
    windowMs: number;
  }): Awaitable<{ isAllowed: boolean; remaining: number; resetMs: number }>;
}
