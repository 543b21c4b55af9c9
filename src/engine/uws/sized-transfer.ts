import { type BodyReader, BodySource, MIN_TAIL_BYTES } from '../../http/response/body-source.js';
import type { Reply } from '../../http/response/response.js';
import { awakeNow } from '../awake-clock.js';
import { borrowBuffer, returnBuffer } from '../buffer-pool.js';
import { CORK_BYTES } from './native.js';
import type { Outlet, Transfer } from './transfer.js';

/** TLS reports no progress within a piece, so a slow client must be able to finish one within the send timeout. */
const TLS_PIECE_BYTES = 128 * 1024;

/**
 * A corked piece that fits the engine's buffer counts as sent at once, even if the socket is full. After the end of
 * the response nothing could keep those bytes from timing out, so the last piece is kept larger.
 */
function pieceLength(remaining: number, capacity: number): number {
  return remaining <= capacity ? remaining : Math.min(capacity, remaining - MIN_TAIL_BYTES);
}

/** Sends a body of known size. The engine copies nothing that the socket does not take. */
export class SizedTransfer implements Transfer {
  blockedSince: number | undefined;
  readonly #outlet: Outlet;
  readonly #reply: Reply;
  readonly #body: Uint8Array | BodySource;
  readonly #size: number;
  #reader: BodyReader | undefined;
  #buffer: Buffer | undefined;
  /** What the socket has yet to take of the current piece. */
  #pending: Uint8Array | undefined;
  #isReading = false;
  #isStopped = false;
  #isListening = false;

  constructor(outlet: Outlet, reply: Reply, body: Uint8Array | BodySource) {
    this.#outlet = outlet;
    this.#reply = reply;
    this.#body = body;
    this.#size = body instanceof BodySource ? body.size : body.length;
  }

  start(): void {
    this.#advance();
  }

  probe(mayEnd: boolean): void {
    const { response } = this.#outlet;
    const isShortTail = this.#size - response.sentBytes <= CORK_BYTES;
    if (this.#pending && (mayEnd || !isShortTail)) response.cork(() => this.#retry());
  }

  stop(): void {
    this.#isStopped = true;
    this.#pending = undefined;
    this.blockedSince = undefined;
    // A read in progress still writes to the buffer, from a descriptor whose number must not be reused.
    if (this.#isReading) {
      this.#reader?.interrupt?.();
      return;
    }
    this.#reader?.close();
    if (this.#buffer) returnBuffer(this.#buffer);
    this.#reader = undefined;
    this.#buffer = undefined;
  }

  #advance(): void {
    const body = this.#body;
    if (body instanceof BodySource) {
      // The engine reports room to write with no async context, and the source may be the application's stream.
      void this.#outlet.exchange.inContext(() => this.#readPiece(body));
      return;
    }
    for (let wantsMore = true; wantsMore; ) {
      const { sentBytes } = this.#outlet.response;
      wantsMore = this.#offer(body.subarray(sentBytes, sentBytes + this.#nextLength(Infinity)));
    }
  }

  #nextLength(capacity: number): number {
    const most = this.#outlet.isEncrypted ? Math.min(capacity, TLS_PIECE_BYTES) : capacity;
    return pieceLength(this.#size - this.#outlet.response.sentBytes, most);
  }

  async #readPiece(source: BodySource): Promise<void> {
    const { response } = this.#outlet;
    try {
      this.#reader ??= source.open();
      this.#buffer ??= borrowBuffer();
      const target = this.#buffer.subarray(0, this.#nextLength(this.#buffer.length));
      this.#isReading = true;
      const piece = target.subarray(0, await this.#reader.read(target, response.sentBytes));
      this.#isReading = false;
      if (this.#isStopped) return this.stop();
      const isSmall = this.#size <= response.smallBodyBytes;
      this.#pending = isSmall ? undefined : piece;
      response.cork(() => (isSmall ? this.#outlet.finish(this.#reply, piece) : this.#retry()));
    } catch (error) {
      this.#isReading = false;
      if (this.#isStopped) this.stop();
      else this.#outlet.fail(error);
    }
  }

  #retry(): void {
    if (this.#pending && this.#offer(this.#pending)) this.#advance();
  }

  /** Tells whether the next piece is wanted. */
  #offer(piece: Uint8Array): boolean {
    const { response } = this.#outlet;
    const taken = response.offer(this.#reply, piece, this.#size);
    if (taken < piece.length) {
      this.#pending = piece.subarray(taken);
      if (taken > 0 || this.blockedSince === undefined) this.blockedSince = awakeNow();
      if (!this.#isListening) response.onWritable(() => this.#retry());
      this.#isListening = true;
      return false;
    }
    this.#pending = undefined;
    this.blockedSince = undefined;
    if (response.sentBytes < this.#size) return true;
    this.#outlet.finish(this.#reply, null);
    return false;
  }
}
