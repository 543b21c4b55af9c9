import type { Exchange } from '../../http/exchange/exchange.js';
import type { Reply } from '../../http/response/response.js';
import type { SmallBody, SocketResponse } from './socket-response.js';

/** What a transfer needs from its exchange. */
export interface Outlet {
  readonly exchange: Exchange;
  readonly response: SocketResponse;
  readonly isEncrypted: boolean;
  /** The body has been written, or `body` is all of it. The response ends once the request's body has too. */
  finish(reply: Reply, body: SmallBody | undefined): void;
  /** The body cannot be produced: a 500 if the head is still unsent, or else a closed connection. */
  fail(error: unknown): void;
}

/** A body on its way out over more than one turn of the event loop. */
export interface Transfer {
  /** When the client last took bytes, while the transfer waits for it; otherwise `undefined`. */
  readonly blockedSince: number | undefined;
  start(): void;
  /**
   * Tries the socket again. The kernel reports room only when a third of its buffer is free, so this is how
   * the progress of a very slow client shows.
   *
   * @param mayEnd Allows the response's last write, whose failure the engine would hide and then time out.
   */
  probe(mayEnd: boolean): void;
  /** Releases what the transfer holds. */
  stop(): void;
}
