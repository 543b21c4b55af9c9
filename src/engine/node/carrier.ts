import type { Reply } from '../../http/response/response.js';
import type { Upgrade } from '../../http/websocket/upgrade.js';

export interface WriteListener {
  /** The socket has taken the bytes. It is not called if the socket fails. */
  onTaken(): void;
}

/** Frames one response in its version of HTTP. */
export interface ResponseWriter {
  /** Sends `100 Continue`, unless the response has begun. */
  writeContinue(): void;
  /**
   * The head may wait for the next call, so that it shares a write with the body.
   *
   * @param length Is `undefined` for a stream of unknown size, and where the status allows none.
   */
  writeHead(reply: Reply, length: number | undefined, closes: boolean): void;
  flushHead(): void;
  write(bytes: Uint8Array, listener: WriteListener): void;
  /** The listener may be called at once. */
  end(body: string | Uint8Array | undefined, listener: WriteListener): void;
  /** Stops in such a way that an unfinished response cannot pass for whole. */
  cut(): void;
}

/** What carries an exchange: an HTTP/1 connection, or an HTTP/2 stream. */
export interface Carrier {
  readonly writer: ResponseWriter;
  /** Stops and starts the request's body. */
  pause(): void;
  resume(): void;
  /** Tells whether the WebSocket has opened. */
  upgrade?(reply: Reply, upgrade: Upgrade): boolean;
  /** The exchange is over. If the request's body is still arriving, the client must be stopped. */
  release(isUploadUnfinished: boolean): void;
}

/** How long a new connection may take to its first request, and any request to the end of its head. */
export const HEAD_TIMEOUT_MS = 10_000;
