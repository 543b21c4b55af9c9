import type { Socket } from 'node:net';
import { NO_BYTES } from '../../../base/text.js';
import { isBodiless } from '../../../http/headers/status.js';
import type { Reply } from '../../../http/response/response.js';
import type { ResponseWriter, WriteListener } from '../carrier.js';
import type { Http1Head } from './head.js';

const STAYS_OPEN = '\r\nConnection: keep-alive';
const LAST_CHUNK = '0\r\n\r\n';
/** Up to here, copying a body behind its head costs less than a write of two buffers. */
const MAX_JOINED_BYTES = 3 * 1024;

let dateLine = '';
let dateExpiresAt = 0;

function currentDateLine(): string {
  const now = Date.now();
  if (now >= dateExpiresAt || now < dateExpiresAt - 1000) {
    dateLine = `\r\nDate: ${new Date(now).toUTCString()}`;
    dateExpiresAt = now - (now % 1000) + 1000;
  }
  return dateLine;
}

/** Writes the responses of one connection, one after another. */
export class Http1Writer implements ResponseWriter {
  /** The present response is the last on this connection. */
  closes = false;
  readonly #socket: Socket;
  readonly #isEncrypted: boolean;
  readonly #keepAliveLines: string;
  #isHttp10 = false;
  #answersHead = false;
  #hasBegun = false;
  #isChunked = false;
  /** It waits here for the first bytes of the body, so that both go out in one packet. */
  #unsentHead = '';
  /** The body's size in bytes, if the head is ASCII. A string of that length is ASCII too, and is written as Latin-1. */
  #asciiLength: number | undefined;
  #listener: WriteListener | undefined;

  constructor(socket: Socket, keepAliveMs: number) {
    this.#socket = socket;
    this.#isEncrypted = 'encrypted' in socket;
    this.#keepAliveLines = `${STAYS_OPEN}\r\nKeep-Alive: timeout=${Math.floor(keepAliveMs / 1000)}`;
  }

  /** What is written from now on answers this request. */
  turnTo({ isHttp10, method, isLast }: Http1Head): void {
    this.#isHttp10 = isHttp10;
    this.#answersHead = method === 'HEAD';
    this.closes = isLast;
    this.#hasBegun = false;
  }

  /** An interim response can be sent to any HTTP/1.1 client until the real one begins (RFC 9110 §15.2). */
  writeContinue(): void {
    if (!this.#hasBegun && !this.#isHttp10 && this.#socket.writable)
      this.#socket.write('HTTP/1.1 100 Continue\r\n\r\n');
  }

  writeHead({ status, head }: Reply, length: number | undefined, closes: boolean): void {
    const isUnsized = length === undefined && !this.#answersHead && !isBodiless(status);
    // HTTP/1.0 has no chunks, so there a body of unknown size ends with its connection.
    this.#isChunked = isUnsized && !this.#isHttp10;
    this.closes ||= closes || (isUnsized && this.#isHttp10);
    this.#hasBegun = true;
    this.#asciiLength = head.isAscii ? length : undefined;
    const chunking = this.#isChunked ? '\r\nTransfer-Encoding: chunked' : '';
    const framing = length === undefined ? chunking : `\r\nContent-Length: ${length}`;
    const staying = head.hasKeepAlive ? STAYS_OPEN : this.#keepAliveLines;
    const connection = this.closes ? '\r\nConnection: close' : staying;
    this.#unsentHead = `HTTP/1.1 ${head.wire}${currentDateLine()}${connection}${framing}\r\n\r\n`;
  }

  flushHead(): void {
    this.#socket.write(this.#takeHead());
  }

  write(bytes: Uint8Array, listener: WriteListener): void {
    const socket = this.#socket;
    const before = this.#takeHead() + (this.#isChunked ? `${bytes.length.toString(16)}\r\n` : '');
    this.#listener = listener;
    socket.cork();
    if (before !== '') socket.write(before);
    socket.write(bytes, this.#isChunked ? undefined : this.#onWritten);
    if (this.#isChunked) socket.write('\r\n', this.#onWritten);
    socket.uncork();
  }

  end(body: string | Uint8Array | undefined, listener: WriteListener): void {
    const socket = this.#socket;
    const head = this.#takeHead();
    // A callback costs a tick. A plain socket mostly takes the bytes at once, and then needs none. TLS never does.
    const onWritten = this.#isEncrypted ? this.#onWritten : undefined;
    this.#listener = listener;
    if (typeof body !== 'object') {
      const text = body ?? (this.#isChunked ? LAST_CHUNK : '');
      socket.write(head + text, text.length === this.#asciiLength ? 'latin1' : 'utf8', onWritten);
    } else if (body.length <= MAX_JOINED_BYTES && this.#asciiLength !== undefined) {
      const joined = Buffer.allocUnsafe(head.length + body.length);
      joined.set(body, joined.write(head, 'latin1'));
      socket.write(joined, onWritten);
    } else {
      socket.cork();
      socket.write(head);
      socket.write(body, onWritten);
      socket.uncork();
    }
    if (onWritten) return;
    if (socket.writableLength > 0) socket.write(NO_BYTES, this.#onWritten);
    else this.#onWritten();
  }

  cut(): void {
    const socket = this.#socket;
    // An HTTP/1.0 body of unknown size ends with its connection, so only a reset shows that it was cut.
    if (this.#isHttp10 && !this.#isEncrypted && !socket.destroyed) socket.resetAndDestroy();
    else socket.destroy();
  }

  #takeHead(): string {
    const head = this.#unsentHead;
    this.#unsentHead = '';
    return head;
  }

  readonly #onWritten = (error?: Error | null): void => {
    const listener = this.#listener;
    this.#listener = undefined;
    if (!error && this.#socket.writable) listener?.onTaken();
  };
}
