import type { Readable, Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore } from '../../base/async.js';
import { lazyRequire } from '../../base/require.js';
import { HttpError } from '../response/http-error.js';
import { tooManyFields } from './url-encoded.js';

const SLICE_BYTES = 256 * 1024;

export type PartHeaders = Readonly<Record<string, readonly string[] | undefined>>;

export interface RawPart {
  headers: PartHeaders | undefined;
  readonly chunks: Buffer[];
  isEnded: boolean;
}

export function malformed(why: string): HttpError {
  return new HttpError(400, `The request body is not a valid multipart form: ${why}`);
}

/**
 * Splits a multipart body into parts, and reads it only as far as they are asked for. It uses busboy's lower layer,
 * because the upper one skips a part that it cannot read, and misreads charsets, without a word.
 */
export class PartReader {
  readonly #source: AsyncIterator<Buffer> | Iterator<Buffer>;
  readonly #dicer: Writable;
  readonly #parts: RawPart[] = [];
  #rest: Buffer = Buffer.alloc(0);
  #count = 0;
  #isDone = false;
  #failure: unknown;
  #reading: Promise<void> | undefined;

  constructor(source: AsyncIterator<Buffer> | Iterator<Buffer>, boundary: string, maxParts: number) {
    const { Dicer } = lazyRequire('@fastify/busboy') as { Dicer: new (options: { boundary: string }) => Writable };
    this.#source = source;
    this.#dicer = new Dicer({ boundary });
    this.#dicer.on('error', () => {
      this.#failure ??= malformed('it ends before its closing boundary');
    });
    this.#dicer.on('part', (stream: Readable) => {
      if (++this.#count > maxParts) this.#failure ??= tooManyFields(maxParts);
      const part: RawPart = { headers: undefined, chunks: [], isEnded: false };
      this.#parts.push(part);
      stream.on('error', ignore).on('data', (chunk: Buffer) => part.chunks.push(chunk));
      stream.on('header', (headers: PartHeaders) => {
        part.headers = headers;
      });
      stream.on('end', () => {
        part.isEnded = this.#failure === undefined;
      });
    });
  }

  /** The next part, once its headers are there. */
  async next(): Promise<RawPart | undefined> {
    for (;;) {
      const [part] = this.#parts;
      if (part?.headers || part?.isEnded) return this.#parts.shift();
      if (this.#isDone && this.#failure === undefined) return undefined;
      await this.#readMore();
    }
  }

  async *contentOf(part: RawPart): AsyncGenerator<Buffer> {
    while (!part.isEnded || part.chunks.length > 0) {
      if (part.chunks.length > 0) yield* part.chunks.splice(0);
      else await this.#readMore();
    }
  }

  #readMore(): Promise<void> {
    if (this.#failure !== undefined || this.#isDone)
      return Promise.reject(this.#failure ?? malformed('a part has no end'));
    this.#reading ??= this.#feed()
      .catch((error: unknown) => {
        this.#failure ??= error;
      })
      .finally(() => {
        this.#reading = undefined;
      });
    return this.#reading;
  }

  async #feed(): Promise<void> {
    const { done, value } = this.#rest.length > 0 ? { done: false, value: this.#rest } : await this.#source.next();
    this.#rest = done ? this.#rest : value.subarray(SLICE_BYTES);
    // After the closing boundary it takes nothing more, but the rest of the upload must still be read.
    if (this.#dicer.writable && done) this.#dicer.end();
    else if (this.#dicer.writable) this.#dicer.write(value.subarray(0, SLICE_BYTES));
    // The parser's events come in ticks, all of which run before the next turn.
    await nextTurn();
    this.#isDone = done === true;
  }
}
