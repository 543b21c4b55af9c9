export interface BodyReader {
  /** Fills `target` with the bytes from `position` on, and tells how many; a slow source may stop early. */
  read(target: Uint8Array, position: number): Promise<number>;
  /** Ends a read that could otherwise wait for ever. `close` follows once it has settled. */
  interrupt?(): void;
  close(): void;
}

/** The engine can lose a smaller last piece to a timeout, so no read leaves less than this behind. */
export const MIN_TAIL_BYTES = 32 * 1024;
const ITERATION_CHUNK_BYTES = 64 * 1024;

/**
 * A body of known size that the engine reads into its own reused buffers. It is opened only when it
 * is sent, so a response that a filter drops, or that answers HEAD, holds no descriptor.
 */
export abstract class BodySource implements AsyncIterable<Uint8Array> {
  abstract readonly size: number;

  abstract open(): BodyReader;

  /** For filters that transform a body, and for `inject`. */
  async *[Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    const reader = this.open();
    try {
      for (let position = 0; position < this.size; ) {
        const chunk = Buffer.alloc(Math.min(ITERATION_CHUNK_BYTES, this.size - position));
        const length = await reader.read(chunk, position);
        position += length;
        yield chunk.subarray(0, length);
      }
    } finally {
      reader.close();
    }
  }
}
