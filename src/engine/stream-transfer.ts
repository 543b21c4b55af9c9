import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore } from '../base/async.js';
import { ChunkReader, type Chunks } from '../http/body-stream.js';
import { CORK_BYTES } from './native.js';
import type { Outlet, Transfer } from './transfer.js';

/** The engine loses a `write` that overflows the cork buffer when the socket is full, so each one must fit. */
const PIECE_BYTES = CORK_BYTES - 64;
/** The first piece shares the buffer with the head. */
const FIRST_PIECE_BYTES = 4096;
/** Any socket takes this much without blocking. */
const SURE_BYTES = 32 * 1024;
const SILENT_START_MS = 100;
const EVENT_STREAM_COMMENT = Buffer.from(':\n\n');

/** Sends a body of unknown size in chunks, reading its source no faster than the client takes them. */
export class StreamTransfer implements Transfer {
  sentBytes = 0;
  blockedSince: number | undefined;
  readonly #outlet: Outlet;
  readonly #chunks: Chunks;
  readonly #isEventStream: boolean;
  #reader: ChunkReader | undefined;
  #wake: () => void = ignore;
  #silenceTimer: NodeJS.Timeout | undefined;
  #isEnding = false;
  #isStopped = false;

  constructor(outlet: Outlet, chunks: Chunks, isEventStream: boolean) {
    this.#outlet = outlet;
    this.#chunks = chunks;
    this.#isEventStream = isEventStream;
  }

  start(): void {
    this.#outlet.res.onWritable(() => {
      this.blockedSince = undefined;
      this.#flush();
      this.#wake();
      return true;
    });
    if (this.#isEventStream) {
      // The engine sends a head only with some body, and an EventSource does not open without one.
      this.#silenceTimer = setTimeout(() => this.#write(EVENT_STREAM_COMMENT), SILENT_START_MS);
    }
    this.#pump().catch((error: unknown) => {
      if (!this.#isStopped) this.#outlet.fail(error);
    });
  }

  nudge(): void {
    if (this.sentBytes > 0) this.#flush();
    // Only another write can tell whether a very slow client has made room.
    if (!this.#isEnding) this.#wake();
  }

  stop(): void {
    this.#isStopped = true;
    this.blockedSince = undefined;
    clearTimeout(this.#silenceTimer);
    this.#reader?.cancel();
    this.#wake();
  }

  async #pump(): Promise<void> {
    const reader = new ChunkReader(this.#chunks);
    this.#reader = reader;
    for (;;) {
      const chunk = await reader.read();
      clearTimeout(this.#silenceTimer);
      // Leaves any callback in which this socket is corked, and keeps a ready source from starving other requests.
      await nextTurn();
      if (this.#isStopped) return;
      if (chunk === undefined) return this.#end();
      for (let offset = 0; offset < chunk.length; ) {
        const piece = chunk.subarray(offset, offset + this.#pieceLength(chunk.length - offset));
        offset += piece.length;
        if (!this.#write(piece)) await this.#room();
        if (this.#isStopped) return;
      }
    }
  }

  /**
   * A corked write learns of a full socket only at the next one. So a chunk's last byte goes alone,
   * and the stream never ends unaware of bytes that the engine would time out.
   */
  #pieceLength(remaining: number): number {
    if (this.sentBytes === 0) return FIRST_PIECE_BYTES;
    return this.sentBytes + remaining > SURE_BYTES && remaining > 1
      ? Math.min(PIECE_BYTES, remaining - 1)
      : PIECE_BYTES;
  }

  #write(piece: Uint8Array): boolean {
    const { res } = this.#outlet;
    let hasRoom = true;
    res.cork(() => {
      if (this.sentBytes === 0) this.#outlet.writeHead();
      hasRoom = res.write(piece);
    });
    this.sentBytes += piece.length;
    this.blockedSince = hasRoom ? undefined : (this.blockedSince ?? performance.now());
    return hasRoom;
  }

  async #end(): Promise<void> {
    this.#isEnding = true;
    // The end of a request body that came later would clear the connection's idle timeout.
    await new Promise<void>((resolve) => this.#outlet.afterUpload(resolve));
    if (this.blockedSince !== undefined) await this.#room();
    if (this.#isStopped) return;
    const { res } = this.#outlet;
    res.cork(() => {
      if (this.sentBytes === 0) this.#outlet.writeHead();
      res.end();
      this.#outlet.complete();
    });
  }

  #room(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }

  /** With an `onWritable` listener the engine leaves its backlog alone, but uncorking sends it. */
  #flush(): void {
    this.#outlet.res.cork(ignore);
  }
}
