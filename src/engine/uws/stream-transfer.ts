import { ignore } from '../../base/async.js';
import { ChunkReader, type Chunks } from '../../http/response/body-stream.js';
import { EMPTY_COMMENT, isPlainEventStream, type Reply, SILENT_START_MS } from '../../http/response/response.js';
import { awakeNow } from '../awake-clock.js';
import { CORK_BYTES, SURE_WRITE_BYTES } from './native.js';
import type { Outlet, Transfer } from './transfer.js';

/** The engine loses a write that overflows its cork buffer while the socket is full, so each one must fit. */
const PIECE_BYTES = CORK_BYTES - 64;
/** The first piece shares that buffer with the head. */
const FIRST_PIECE_BYTES = SURE_WRITE_BYTES;

/** Sends a body of unknown size in chunks, and reads its source no faster than the client takes them. */
export class StreamTransfer implements Transfer {
  blockedSince: number | undefined;
  readonly #outlet: Outlet;
  readonly #reply: Reply;
  readonly #chunks: Chunks;
  #reader: ChunkReader | undefined;
  #wake: () => void = ignore;
  #silenceTimer: NodeJS.Timeout | undefined;
  #isEnding = false;
  #isStopped = false;

  constructor(outlet: Outlet, reply: Reply, chunks: Chunks) {
    this.#outlet = outlet;
    this.#reply = reply;
    this.#chunks = chunks;
  }

  start(): void {
    this.#outlet.response.onWritable(() => {
      this.blockedSince = undefined;
      this.probe(true);
    });
    if (isPlainEventStream(this.#reply)) {
      // The engine sends a head only with some body, and an EventSource does not open without a head.
      this.#silenceTimer = setTimeout(() => this.#write(Buffer.from(EMPTY_COMMENT)), SILENT_START_MS);
    }
    this.#pump().catch((error: unknown) => {
      if (!this.#isStopped) this.#outlet.fail(error);
    });
  }

  probe(mayEnd: boolean): void {
    // While it has a listener for room, the engine leaves its backlog alone. Uncorking sends it.
    this.#outlet.response.cork(ignore);
    if (mayEnd || !this.#isEnding) this.#wake();
  }

  stop(): void {
    this.#isStopped = true;
    this.blockedSince = undefined;
    clearTimeout(this.#silenceTimer);
    this.#reader?.cancel();
    this.#wake();
  }

  async #pump(): Promise<void> {
    const { response } = this.#outlet;
    const reader = new ChunkReader(this.#chunks);
    this.#reader = reader;
    for (let chunk = await reader.readInTurn(); chunk && !this.#isStopped; chunk = await reader.readInTurn()) {
      for (let offset = 0; offset < chunk.length && !this.#isStopped; ) {
        const piece = chunk.subarray(offset, offset + this.#pieceLength(chunk.length - offset));
        offset += piece.length;
        if (!this.#write(piece)) await this.#room();
      }
    }
    clearTimeout(this.#silenceTimer);
    this.#isEnding = true;
    if (this.blockedSince !== undefined) await this.#room();
    this.blockedSince = undefined;
    if (!this.#isStopped) response.cork(() => this.#outlet.finish(this.#reply, null));
  }

  /**
   * A corked write learns of a full socket only at the next one. So the last byte of a chunk goes alone, and the
   * stream does not end unaware of a backlog. While there is one, a single byte is enough to ask again.
   */
  #pieceLength(remaining: number): number {
    const { sentBytes } = this.#outlet.response;
    if (this.blockedSince !== undefined || remaining === 1) return 1;
    if (sentBytes + remaining <= FIRST_PIECE_BYTES) return remaining;
    return Math.min(sentBytes === 0 ? FIRST_PIECE_BYTES : PIECE_BYTES, remaining - 1);
  }

  #write(piece: Uint8Array): boolean {
    const { response } = this.#outlet;
    let hasRoom = false;
    clearTimeout(this.#silenceTimer);
    response.cork(() => {
      hasRoom = response.writeChunk(this.#reply, piece);
    });
    this.blockedSince = hasRoom ? undefined : (this.blockedSince ?? awakeNow());
    return hasRoom;
  }

  #room(): Promise<void> | undefined {
    if (this.#isStopped) return undefined;
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }
}
