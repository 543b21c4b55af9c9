export interface BodyReader {
  /** Fills all of `target` with the bytes from `position` on, or rejects. */
  read(target: Uint8Array, position: number): Promise<void>;
  /** Ends a read that could otherwise wait for ever. `close` follows once it has settled. */
  interrupt?(): void;
  close(): void;
}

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
      for (let position = 0; position < this.size; position += ITERATION_CHUNK_BYTES) {
        const chunk = Buffer.alloc(Math.min(ITERATION_CHUNK_BYTES, this.size - position));
        await reader.read(chunk, position);
        yield chunk;
      }
    } finally {
      reader.close();
    }
  }
}
