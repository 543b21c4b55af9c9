import { type BodyReader, BodySource, MIN_TAIL_BYTES } from '../http/body-source.js';
import { borrowBuffer, returnBuffer } from './buffer-pool.js';
import { CORK_BYTES } from './native.js';
import type { Outlet, Transfer } from './transfer.js';

/** TLS reports no progress within a piece, so a slow client must be able to finish one within the send timeout. */
const TLS_PIECE_BYTES = 128 * 1024;

/**
 * A last piece that fits the cork buffer counts as sent at once. If the socket is full it then waits
 * inside the engine, where nothing can keep it from timing out, so the last piece is kept larger.
 */
function pieceLength(remaining: number, capacity: number): number {
  return remaining <= capacity ? remaining : Math.min(capacity, remaining - MIN_TAIL_BYTES);
}

/** Sends a body of known size with `tryEnd`, which copies nothing that the socket does not take. */
export class SizedTransfer implements Transfer {
  sentBytes = 0;
  blockedSince: number | undefined;
  readonly #outlet: Outlet;
  readonly #body: Uint8Array | BodySource;
  readonly #size: number;
  readonly #holdsOpen: boolean;
  #reader: BodyReader | undefined;
  #buffer: Buffer | undefined;
  /** What the socket has yet to take of the current piece. */
  #pending: Uint8Array | undefined;
  #isReading = false;
  #isStopped = false;
  #isListening = false;

  /** @param holdsOpen Sends every byte, but does not let the engine see the end. */
  constructor(outlet: Outlet, body: Uint8Array | BodySource, holdsOpen: boolean) {
    this.#outlet = outlet;
    this.#body = body;
    this.#size = body instanceof BodySource ? body.size : body.length;
    this.#holdsOpen = holdsOpen && this.#size > 1;
  }

  start(): void {
    this.#advance();
  }

  nudge(): void {
    const pending = this.#pending;
    if (pending === undefined) return;
    // As for `pieceLength`: the last byte is left to `onWritable`, which is not corked. TLS must retry unchanged.
    const isShortTail = pending.length <= CORK_BYTES && this.sentBytes + pending.length === this.#size;
    const holdsBack = isShortTail && pending.length > 1 && !this.#outlet.isEncrypted;
    this.#outlet.res.cork(() => this.#offer(holdsBack ? pending.subarray(0, -1) : pending));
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
      void this.#readPiece(body);
      return;
    }
    if (this.sentBytes === 0) this.#outlet.writeHead();
    do {
      const length = this.#nextLength(Infinity);
      this.#pending = length === body.length ? body : body.subarray(this.sentBytes, this.sentBytes + length);
    } while (this.#tryEnd(this.#pending));
  }

  #nextLength(capacity: number): number {
    if (this.#holdsOpen && this.sentBytes === 0) return 1;
    const most = this.#outlet.isEncrypted ? Math.min(capacity, TLS_PIECE_BYTES) : capacity;
    return pieceLength(this.#size - this.sentBytes, most);
  }

  async #readPiece(source: BodySource): Promise<void> {
    try {
      this.#reader ??= source.open();
      this.#buffer ??= borrowBuffer();
      const target = this.#buffer.subarray(0, this.#nextLength(this.#buffer.length));
      this.#isReading = true;
      const piece = target.subarray(0, await this.#reader.read(target, this.sentBytes));
      this.#isReading = false;
      if (this.#isStopped) return this.stop();
      this.#pending = piece;
      this.#outlet.res.cork(() => {
        if (this.sentBytes === 0) this.#outlet.writeHead();
        this.#offer(piece);
      });
    } catch (error) {
      this.#isReading = false;
      if (this.#isStopped) this.stop();
      else this.#outlet.fail(error);
    }
  }

  #offer(bytes: Uint8Array): void {
    if (this.#tryEnd(bytes)) this.#advance();
  }

  /** Tells whether the next piece is wanted. */
  #tryEnd(bytes: Uint8Array): boolean {
    const { res } = this.#outlet;
    const pending = this.#pending as Uint8Array;
    // The first call declares the length. If later ones name a larger one, the engine never reaches it.
    const total = this.#holdsOpen && this.sentBytes > 0 ? this.#size + 1 : this.#size;
    if (res.tryEnd(bytes, total)[1]) {
      this.sentBytes = this.#size;
      this.#outlet.complete();
      return false;
    }
    const taken = res.getWriteOffset() - this.sentBytes;
    this.sentBytes += taken;
    this.#listen();
    if (taken < pending.length) {
      this.#pending = pending.subarray(taken);
      if (taken > 0 || this.blockedSince === undefined) this.blockedSince = performance.now();
      return false;
    }
    this.#pending = undefined;
    this.blockedSince = undefined;
    if (this.sentBytes < this.#size) return true;
    this.#outlet.completeHeldOpen();
    return false;
  }

  /** Also clears the engine's timeout whenever the socket has room again. */
  #listen(): void {
    if (this.#isListening) return;
    this.#isListening = true;
    this.#outlet.res.onWritable(() => {
      if (this.#pending) this.#offer(this.#pending);
      return true;
    });
  }
}
