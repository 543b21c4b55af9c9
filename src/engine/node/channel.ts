import type { Readable } from 'node:stream';
import type { Upgrade } from '../../http/exchange/upgrade.js';
import type { Reply } from '../../http/response/response.js';
import type { Framing } from '../framing.js';
import type { NodeRequest } from './request.js';

/** One request and the way back to its client: a turn on an HTTP/1 connection, or an HTTP/2 stream. */
export interface Channel {
  readonly request: NodeRequest;
  readonly framing: Framing;
  readonly input: Readable;
  /** The client sends no body until it is asked. */
  readonly expectsContinue: boolean;
  writeContinue(): void;
  /** The reply is decided. */
  onAnswered(reply: Reply): void;
  /** Calls back when no earlier response is in the way, which may be at once. */
  whenFirst(ready: () => void): void;
  /** @param length Is `undefined` for a stream of unknown size, and where the status allows none. */
  writeHead(reply: Reply, length: number | undefined, closes: boolean): void;
  flushHead(): void;
  /** Calls back when the socket has taken the bytes, and not at all if it fails. */
  write(bytes: Uint8Array, done: () => void): void;
  /** Calls back when the socket has taken the whole response, which may be at once. */
  end(body: string | Uint8Array | undefined, done: () => void): void;
  /** It is there if the request may be a WebSocket handshake. Tells whether the socket has opened. */
  readonly upgrade?: ((reply: Reply, upgrade: Upgrade) => boolean) | undefined;
  /** Stops in such a way that an unfinished response cannot pass for whole. */
  cut(): void;
  /** The exchange is over. If the request's body is still arriving, the client must be stopped. */
  release(isUploadUnfinished: boolean): void;
}
