import { closeSync, fstatSync, openSync, read, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { type BodyReader, BodySource } from '../../http/response/body-source.js';
import { HttpError } from '../../http/response/http-error.js';
import { OPEN_FLAGS, unlessShortage } from './root.js';

/** A stretch of a file; `end` is exclusive. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** The version of a file that a response describes. */
interface Promised {
  readonly path: string;
  readonly inode: number;
  readonly size: number;
  readonly modifiedMs: number;
}

/** Some of what has been sent, and where it stood in the file. */
interface Sample {
  readonly offset: number;
  readonly bytes: Buffer;
}

const MAX_SAMPLES = 64;
const SAMPLE_BYTES = 64;

function isStillThere(fd: number, { offset, bytes }: Sample): boolean {
  const now = Buffer.alloc(bytes.length);
  return readSync(fd, now, 0, now.length, offset) === now.length && now.equals(bytes);
}

const readAt = promisify(read);

/** Returns less than the target's length only at the end of the file. */
export async function readFully(fd: number, target: Uint8Array, position: number): Promise<number> {
  let filled = 0;
  while (filled < target.length) {
    const { bytesRead } = await readAt(fd, target, filled, target.length - filled, position + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return filled;
}

function lengthOf(part: Span | Uint8Array): number {
  return part instanceof Uint8Array ? part.length : part.end - part.start;
}

/** Spans of a file on disk, with any bytes that stand between them. */
export class FileBody extends BodySource {
  readonly size: number;
  readonly #file: Promised;
  readonly #parts: readonly (Span | Uint8Array)[];

  constructor(file: Promised, parts: readonly (Span | Uint8Array)[]) {
    super();
    this.#file = file;
    this.#parts = parts;
    this.size = parts.reduce((sum, part) => sum + lengthOf(part), 0);
  }

  open(): BodyReader {
    let fd: number;
    try {
      fd = openSync(this.#file.path, OPEN_FLAGS);
    } catch (error) {
      throw unlessShortage(error);
    }
    try {
      this.#checkUnchanged(fd, []);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
    const samples: Sample[] = [];
    return { read: (target, position) => this.#read(fd, target, position, samples), close: () => closeSync(fd) };
  }

  async #read(fd: number, target: Uint8Array, position: number, samples: Sample[]): Promise<number> {
    let partStart = 0;
    for (const part of this.#parts) {
      const from = Math.max(position, partStart);
      const to = Math.min(position + target.length, partStart + lengthOf(part));
      if (from < to) {
        const slot = target.subarray(from - position, to - position);
        if (part instanceof Uint8Array) slot.set(part.subarray(from - partStart, to - partStart));
        else await this.#readSpan(fd, slot, part.start + from - partStart, samples);
      }
      partStart += lengthOf(part);
    }
    // A file rewritten in place would arrive as a mix of two versions, with nothing to show it.
    if (position + target.length === this.size) this.#checkUnchanged(fd, samples);
    return target.length;
  }

  async #readSpan(fd: number, slot: Uint8Array, offset: number, samples: Sample[]): Promise<void> {
    if ((await readFully(fd, slot, offset)) < slot.length) throw this.#changed();
    const last = samples.at(-1);
    if (last && Math.abs(offset - last.offset) < this.size / MAX_SAMPLES) return;
    const bytes = Buffer.from(slot.subarray(-SAMPLE_BYTES));
    samples.push({ offset: offset + slot.length - bytes.length, bytes });
  }

  /** A file that has only been added to, as a log is, still holds what was promised. Samples tell that from a rewrite. */
  #checkUnchanged(fd: number, samples: readonly Sample[]): void {
    const { ino, size, mtimeMs } = fstatSync(fd);
    const file = this.#file;
    const isIntact =
      size === file.size
        ? mtimeMs === file.modifiedMs
        : size > file.size && samples.every((sample) => isStillThere(fd, sample));
    if (ino !== file.inode || !isIntact) throw this.#changed();
  }

  #changed(): HttpError {
    const cause = new Error(`${this.#file.path} changed while it was being sent`);
    return new HttpError(503, undefined, { headers: { 'retry-after': 1 }, cause });
  }
}
