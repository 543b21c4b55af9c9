import { type BodyReader, BodySource, MIN_TAIL_BYTES } from './body-source.js';
import { ChunkReader, type Chunks } from './body-stream.js';

/** A stream whose response states a `Content-Length`. It fails before its last bytes go out if that was untrue. */
export class SizedStream extends BodySource {
  readonly size: number;
  readonly #chunks: Chunks;
  #rest: Uint8Array = new Uint8Array();

  constructor(chunks: Chunks, size: number) {
    super();
    this.#chunks = chunks;
    this.size = size;
  }

  open(): BodyReader {
    const reader = new ChunkReader(this.#chunks);
    const cancel = (): void => reader.cancel();
    return { read: (target, position) => this.#read(reader, target, position), interrupt: cancel, close: cancel };
  }

  async #read(reader: ChunkReader, target: Uint8Array, position: number): Promise<number> {
    for (let filled = 0; filled < target.length; ) {
      if (!(await this.#hasMore(reader))) throw new Error(`A stream ended short of its Content-Length of ${this.size}`);
      const piece = this.#rest.subarray(0, target.length - filled);
      target.set(piece, filled);
      filled += piece.length;
      this.#rest = this.#rest.subarray(piece.length);
      if (this.size - position - filled >= MIN_TAIL_BYTES) return filled;
    }
    if (position + target.length === this.size && (await this.#hasMore(reader))) {
      throw new Error(`A stream is longer than its Content-Length of ${this.size}`);
    }
    return target.length;
  }

  async #hasMore(reader: ChunkReader): Promise<boolean> {
    while (this.#rest.length === 0) {
      const chunk = await reader.readInTurn();
      if (chunk === undefined) return false;
      this.#rest = chunk;
    }
    return true;
  }
}
