import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const MAX_MEMORY_BYTES = 16 * 1024 * 1024;
const MAX_FILE_BYTES = 2 ** 30;
/** What a buffer costs beyond its bytes. It matters for a body that comes in tiny chunks. */
const CHUNK_OVERHEAD_BYTES = 128;
const PIECE_BYTES = 256 * 1024;

/** The file has no name once it is open, so it goes with its descriptor however the process ends. */
function openNamelessFile(): number {
  const path = join(tmpdir(), `turnpike-${crypto.randomUUID()}`);
  const fd = openSync(path, 'ax+', 0o600);
  unlinkSync(path);
  return fd;
}

/**
 * Keeps, in order, the part of an upload that its reader is not ready for. Pausing a socket does not stop the engine
 * while each read fills its buffer, which a sender on a fast link can keep up for hundreds of megabytes.
 */
export class Overflow {
  #chunks: Buffer[] = [];
  #memoryBytes = 0;
  #file: { readonly fd: number; written: number; read: number } | undefined;

  get isEmpty(): boolean {
    return this.#chunks.length === 0 && this.#file === undefined;
  }

  get hasFile(): boolean {
    return this.#file !== undefined;
  }

  /** Copies the bytes. Throws if there is no more room. */
  add(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    if (this.#file === undefined && this.#memoryBytes < MAX_MEMORY_BYTES) {
      this.#chunks.push(Buffer.from(bytes));
      this.#memoryBytes += bytes.length + CHUNK_OVERHEAD_BYTES;
      return;
    }
    this.#file ??= { fd: openNamelessFile(), written: 0, read: 0 };
    if (this.#file.written > MAX_FILE_BYTES) throw new Error('More than 1 GiB of an upload was waiting for its reader');
    writeFileSync(this.#file.fd, bytes);
    this.#file.written += bytes.length;
  }

  /** The oldest bytes. There are none if it is empty. */
  take(): Buffer {
    const file = this.#file;
    if (this.#chunks.length > 0 || file === undefined) return this.#takeFromMemory();
    const piece = Buffer.allocUnsafeSlow(Math.min(PIECE_BYTES, file.written - file.read));
    const length = readSync(file.fd, piece, 0, piece.length, file.read);
    file.read += length;
    if (file.read === file.written) this.discard();
    return piece.subarray(0, length);
  }

  discard(): void {
    if (this.#file) closeSync(this.#file.fd);
    this.#file = undefined;
    this.#chunks = [];
    this.#memoryBytes = 0;
  }

  #takeFromMemory(): Buffer {
    let count = 0;
    let length = 0;
    while (count < this.#chunks.length && length < PIECE_BYTES) length += (this.#chunks[count++] as Buffer).length;
    this.#memoryBytes -= length + count * CHUNK_OVERHEAD_BYTES;
    const taken = this.#chunks.splice(0, count);
    return count === 1 ? (taken[0] as Buffer) : Buffer.concat(taken);
  }
}
