import type { NativeResponse } from './native.js';

/** What a transfer needs from its exchange. */
export interface Outlet {
  readonly res: NativeResponse;
  readonly isEncrypted: boolean;
  /** Writes the status and headers, inside a cork. */
  writeHead(): void;
  /** The whole body has been handed over. */
  complete(): void;
  /** The same, but the engine has not been shown the end, and the exchange must finish or close. */
  completeHeldOpen(): void;
  /** Continues, corked, when the request's body has ended or has had its time. */
  afterUpload(next: () => void): void;
  /** The body cannot be produced: a 500 if the head is still unsent, or else a closed connection. */
  fail(error: unknown): void;
}

/** A body on its way out over more than one turn of the event loop. */
export interface Transfer {
  readonly sentBytes: number;
  /** When the client last took bytes, while the transfer waits for it; otherwise `undefined`. */
  readonly blockedSince: number | undefined;
  start(): void;
  /** Tries the socket again. A failed write restarts the engine's 10 s timeout, which would cut a slow client. */
  nudge(): void;
  /** Releases what the transfer holds. The response object is no longer valid. */
  stop(): void;
}
