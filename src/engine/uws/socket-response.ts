import { ignore } from '../../base/async.js';
import { type Reply, reportedLength, sizeOf } from '../../http/response/response.js';
import type { Upgrade } from '../../http/websocket/upgrade.js';
import type { FloodGuard } from './flood-guard.js';
import { forEngine } from './load.js';
import { CORK_BYTES, IDLE_TIMEOUT_MS, type NativeResponse, type SocketContext, SURE_WRITE_BYTES } from './native.js';

export type SmallBody = string | Uint8Array | null;

export interface ResponseObserver {
  /** Called once, when the response is inert already. */
  onOver(wasAborted: boolean): void;
  /** Something threw inside a callback of the engine. */
  onFault(error: unknown): void;
}

/**
 * How the last write went. After `left open` and `left to client`, the engine still takes the response for unfinished.
 * Turnpike closes the first at the next turn, and waits for the client to close the second.
 */
type Ending = 'ended' | 'left open' | 'left to client' | 'failed';

/** A body of up to this size fits the cork buffer along with its head. */
const SMALL_BYTES = 12 * 1024;
const CLOSE_HEADER = '\r\nconnection: close';
const CORK_FILLER = '\r\n'.repeat(CORK_BYTES / 2);

/** The last bytes of a long response may be waiting in the engine, which cannot tell, and closing would lose them. */
function awaitClientClose(res: NativeResponse): void {
  const timer = setTimeout(() => res.close(), IDLE_TIMEOUT_MS);
  res.onAborted(() => clearTimeout(timer));
  res.onWritable(() => {
    res.cork(ignore);
    return true;
  });
}

/**
 * The one owner of a native response. The engine throws at any use of a response that has ended or whose client
 * has left, so this object then goes inert and every method does nothing. A response leaves through `finish`, `upgrade` or `close`.
 */
export class SocketResponse {
  /** What was started, once any of it has been written. */
  sentReply: Reply | undefined;
  /** Body bytes that the engine has taken. A small body is measured only by those who need to know. */
  sentBytes = 0;
  readonly #observer: ResponseObserver;
  readonly #floods: FloodGuard;
  #res: NativeResponse | undefined;
  #framing: 'sized' | 'chunked' | undefined;
  #isHeld = false;
  #isPaused = false;
  #isWhole = false;
  #hasContinued = false;
  #mustClose = false;
  #isLast = false;
  #expectsTrailer = false;

  constructor(res: NativeResponse, observer: ResponseObserver, floods: FloodGuard) {
    this.#res = res;
    this.#observer = observer;
    this.#floods = floods;
  }

  get isOpen(): boolean {
    return this.#res !== undefined && !this.#isWhole;
  }

  get isPaused(): boolean {
    return this.#isPaused;
  }

  /** A body of up to this size goes to `finish` whole. One that ends its connection is best left to the engine. */
  get smallBodyBytes(): number {
    return this.#mustClose && !this.#isLast ? 2 * CORK_BYTES : SMALL_BYTES;
  }

  /** The response will announce the end of its connection. */
  closeAfter(): void {
    this.#mustClose = true;
  }

  /**
   * Makes sure that no further request runs on this connection. The engine parses whatever follows a chunked body as
   * a new request, even a trailer, and JavaScript cannot see whether anything follows. But it closes a connection
   * whose next request comes while a response is unfinished. So this response is written whole, and never ended.
   */
  makeLast(expectsTrailer: boolean): void {
    this.#isLast = this.#mustClose = true;
    this.#expectsTrailer = expectsTrailer;
  }

  remoteAddress(): ArrayBuffer {
    return this.#res?.getRemoteAddress() ?? new ArrayBuffer(0);
  }

  /** The engine ends the process if its callback returns with neither a response nor a listener for aborts. */
  hold(): void {
    if (this.#isHeld) return;
    this.#isHeld = true;
    this.#res?.onAborted(() => this.#release());
  }

  /** The chunk is valid only during the call. The engine may go on calling after the response is over. */
  onData(listener: (chunk: ArrayBuffer, isLast: boolean) => void): void {
    this.#res?.onData((chunk, isLast) => {
      try {
        listener(chunk, isLast);
      } catch (error) {
        this.#observer.onFault(error);
      }
    });
  }

  /** The listener is not corked, so a write from it learns at once whether the socket took everything. */
  onWritable(listener: () => void): void {
    this.#res?.onWritable(() => {
      this.#guard(listener);
      return true;
    });
  }

  /** Outside the engine's callbacks, every write must happen in here. Leaving also sends the engine's backlog. */
  cork(write: () => void): void {
    this.#res?.cork(() => this.#guard(write));
    // A write that finds the socket full makes the engine read from it again.
    if (this.#isPaused) this.#res?.pause();
  }

  /** Stops reading. A paused socket also reports no room to write and no disconnect, and never times out. */
  pause(): void {
    this.#isPaused = true;
    this.#res?.pause();
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#res?.resume();
  }

  /** The engine cuts a socket 8 to 12 s after a failed write, or during a slow upload. Resuming restarts that time. */
  keepAlive(): void {
    // What the engine still reads after a pause starts that time again, so a paused socket is paused once more.
    this.#res?.pause();
    if (!this.#isPaused) this.#res?.resume();
  }

  /** Asks the client for its body. */
  writeContinue(): void {
    this.#res?.writeStatus('100 Continue\r\n');
    this.#hasContinued = true;
  }

  /** Writes one chunk of a body of unknown size. Tells whether the engine had no backlog before it. */
  writeChunk(reply: Reply, chunk: Uint8Array): boolean {
    const res = this.#res;
    if (res === undefined) return false;
    if (this.#framing === undefined) this.#writeHead(res, reply, this.#mustClose);
    this.#framing = 'chunked';
    this.sentBytes += chunk.length;
    return res.write(chunk);
  }

  /**
   * Offers the next bytes of a body of two bytes or more, and tells how many were taken. The first call into the
   * engine declares the size, and later ones name a larger one, so that the response ends only with `finish`.
   */
  offer(reply: Reply, bytes: Uint8Array, size: number): number {
    const res = this.#res;
    if (res === undefined) return 0;
    const before = this.sentBytes;
    if (this.#framing === undefined) {
      this.#framing = 'sized';
      this.#writeHead(res, reply, this.#mustClose);
      res.tryEnd(bytes.subarray(0, 1), size);
      if (bytes.length > 1 && res.getWriteOffset() === 1) res.tryEnd(bytes.subarray(1), size + 1);
    } else {
      res.tryEnd(bytes, size + 1);
    }
    this.sentBytes = res.getWriteOffset();
    return this.sentBytes - before;
  }

  /**
   * Ends the response. If nothing has been written yet, `body` is all of it, or `undefined` where none is allowed.
   *
   * @param isUploadUnfinished The end of a request body clears the engine's idle timeout, for good if it comes
   * after the response. So the connection is closed instead.
   */
  finish(reply: Reply, body: SmallBody | undefined, isUploadUnfinished: boolean): void {
    const res = this.#res;
    if (res === undefined) return;
    this.resume();
    const ending =
      this.#framing === undefined ? this.#writeWhole(res, reply, body) : this.#writeEnd(res, isUploadUnfinished);
    this.#isWhole = ending !== 'failed';
    // The engine takes a trailer for a bad request line. It then sends 505, and drops what is still in its cork buffer.
    // Only a write that overflows that buffer sends the response first.
    if (this.#expectsTrailer && this.#isWhole) res.writeHeader(CORK_FILLER, '');
    if (ending === 'ended') {
      this.#release();
    } else if (ending === 'failed') {
      this.close();
    } else if (ending === 'left to client') {
      awaitClientClose(res);
      this.#release();
    } else {
      // Closing now would discard what is corked.
      this.hold();
      setImmediate(() => this.close());
    }
  }

  /** Ends the response by turning its connection into a WebSocket, and tells whether it did. */
  upgrade(reply: Reply, { key, protocol, extensions }: Upgrade, context: SocketContext): boolean {
    const res = this.#res;
    if (res !== undefined) this.cork(() => this.#writeHead(res, reply, false));
    if (res === undefined || this.#res === undefined) return false;
    this.#isWhole = true;
    this.#release();
    // As `cork` returns, the engine reads a flag from memory that `upgrade` has freed, and may close the socket by it.
    // Any JavaScript in between could reuse that memory, even by being compiled. A bound native function runs none.
    res.cork(res.upgrade.bind(res, {}, key, protocol, extensions, context));
    return true;
  }

  /** Ends the connection. With no last chunk, or short of its length, an unfinished response cannot pass for whole. */
  close(): void {
    const res = this.#res;
    this.#res = undefined;
    if (res === undefined) return;
    try {
      res.close();
    } finally {
      this.#observer.onOver(!this.#isWhole);
    }
  }

  #release(): void {
    if (this.#res === undefined) return;
    this.#res = undefined;
    this.#observer.onOver(!this.#isWhole);
  }

  #guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.#observer.onFault(error);
    }
  }

  #writeHead(res: NativeResponse, reply: Reply, announcesClose: boolean): void {
    this.#writeLines(res, reply, announcesClose ? reply.head.wire + CLOSE_HEADER : reply.head.wire);
  }

  #writeLines(res: NativeResponse, reply: Reply, lines: string): void {
    this.sentReply = reply;
    if (!this.#hasContinued) {
      res.writeStatus(forEngine(lines));
      return;
    }
    // The engine takes one status for each request. It joins a name and a value unchecked, so the second one goes as those.
    const head = `HTTP/1.1 ${lines}${lines.includes(': ') ? '' : '\r\nconnection: keep-alive'}`;
    const colonAt = head.indexOf(': ');
    res.writeHeader(forEngine(head.slice(0, colonAt)), forEngine(head.slice(colonAt + 2)));
  }

  /** `tryEnd` fails only for a client that pipelines and does not read, for which `end` would queue without limit. */
  #writeWhole(res: NativeResponse, reply: Reply, body: SmallBody | undefined): Ending {
    if (this.#isLast && body?.length) return this.#writeUnended(res, reply, Buffer.from(body));
    if (this.#mustClose || !body?.length) return this.#writeUnseen(res, reply, body);
    this.#writeHead(res, reply, false);
    return res.tryEnd(forEngine(body))[1] ? 'ended' : 'failed';
  }

  #writeUnended(res: NativeResponse, reply: Reply, body: Buffer): Ending {
    // With its size declared, a body of one byte would end the response.
    if (body.length === 1) this.writeChunk(reply, body);
    else if (this.offer(reply, body, body.length) < body.length) return 'failed';
    // The observer measures a small body itself.
    this.sentBytes = 0;
    return this.#writeEnd(res, false);
  }

  /** Writes a response whose fate the engine does not report: one with no body, or one that ends its connection. */
  #writeUnseen(res: NativeResponse, reply: Reply, body: SmallBody | undefined): Ending {
    const { wire } = reply.head;
    const length = body === undefined ? reportedLength(reply) : sizeOf(body);
    const isPicked = this.#floods.picksToClose(wire.length + (body?.length ?? 0));
    if (body?.length && isPicked) {
      this.#writeHead(res, reply, true);
      return res.tryEnd(forEngine(body))[1] ? 'ended' : 'failed';
    }
    if (isPicked || this.#isLast || (this.#mustClose && length === undefined)) {
      // The engine closes only once its backlog is sent, and only if it is given a length. So this head ends here.
      const lengthHeader = length === undefined ? '' : `\r\ncontent-length: ${length}`;
      this.#writeLines(res, reply, `${wire}\r\ndate: ${new Date().toUTCString()}${lengthHeader}${CLOSE_HEADER}\r\n`);
      return 'left open';
    }
    this.#writeHead(res, reply, false);
    if (length === undefined) {
      res.endWithoutBody();
    } else if (body?.length) {
      // The engine loses this body if the socket is full, and then insists on finding a listener for aborts.
      this.hold();
      res.end(forEngine(body), true);
    } else {
      res.endWithoutBody(length, this.#mustClose);
    }
    return 'ended';
  }

  #writeEnd(res: NativeResponse, isUploadUnfinished: boolean): Ending {
    if (this.#framing === 'sized') {
      if (this.#mustClose || isUploadUnfinished) return 'left open';
      // Given no data, the engine takes the response as done.
      res.tryEnd('', this.sentBytes);
    } else if (isUploadUnfinished || this.#isLast) {
      // The engine cannot both end a chunked body and close. Only `writeHeader` takes raw bytes, so a trailer results.
      res.writeHeader('\r\n0\r\nturnpike-closing', 'true\r\n');
      return isUploadUnfinished || this.sentBytes <= SURE_WRITE_BYTES ? 'left open' : 'left to client';
    } else {
      res.end();
    }
    return 'ended';
  }
}
