import { once } from 'node:events';
import { promisify } from 'node:util';
import type { BrotliOptions, Gzip, ZlibOptions } from 'node:zlib';
import { type Awaitable, finishesWithin, ignore } from '../base/async.js';
import { invalidState } from '../base/errors.js';
import { Gate } from '../base/gate.js';
import { loadZlib } from '../base/libraries.js';
import { ChunkReader, type Chunks } from '../http/response/body-stream.js';
import { SILENT_START_MS } from '../http/response/response.js';

export type Coding = 'br' | 'gzip';

/** Up to here, compressing takes less of the event loop than handing the work to a thread. */
const MAX_INLINE_BYTES = 16 * 1024;
/** Each open stream holds a compressor of some hundred kilobytes. */
const MAX_STREAMS = 512;

/** Two at a time, which leaves the rest of libuv's threads to file reads. */
const gate = new Gate(2, 256);
let streamCount = 0;

/** Brotli's default quality is meant for files, and is a hundred times slower than this one. */
function brotliOptions(windowBits: number): BrotliOptions {
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN } = loadZlib().constants;
  return { params: { [BROTLI_PARAM_QUALITY]: 4, [BROTLI_PARAM_LGWIN]: windowBits } };
}

/** It gives nothing if too many bodies are waiting, and the response then goes out as it is. */
export function compressWhole(body: string | Uint8Array, coding: Coding): Awaitable<Buffer> | undefined {
  const zlib = loadZlib();
  if (body.length <= MAX_INLINE_BYTES)
    return coding === 'br' ? zlib.brotliCompressSync(body, brotliOptions(16)) : zlib.gzipSync(body);
  return gate.run(() =>
    coding === 'br' ? promisify(zlib.brotliCompress)(body, brotliOptions(20)) : promisify(zlib.gzip)(body),
  );
}

/** Each chunk is flushed, so that the client can read it at once. Unlike a generator, this can end while its source waits. */
export class CompressedStream implements AsyncIterableIterator<Uint8Array> {
  readonly #reader: ChunkReader;
  readonly #compressor: Gzip;
  readonly #output: Buffer[] = [];
  #bytesLeft: number | undefined;
  #opening: string | undefined;
  #reading: Promise<Uint8Array | undefined> | undefined;
  #isEnded = false;

  static get hasRoom(): boolean {
    return streamCount < MAX_STREAMS;
  }

  /**
   * @param length The size that the response had declared. The engine can no longer check it.
   * @param opening Goes out first if the source is silent at the start, and so takes the response's head along.
   */
  constructor(chunks: Chunks, coding: Coding, length: number | undefined, opening: string | undefined) {
    this.#opening = opening;
    this.#bytesLeft = length;
    const { constants, createBrotliCompress, createGzip } = loadZlib();
    const gzipOptions: ZlibOptions = { flush: constants.Z_SYNC_FLUSH };
    this.#reader = new ChunkReader(chunks);
    this.#compressor =
      coding === 'br'
        ? createBrotliCompress({ ...brotliOptions(16), flush: constants.BROTLI_OPERATION_FLUSH })
        : createGzip(gzipOptions);
    this.#compressor.on('data', (bytes: Buffer) => this.#output.push(bytes)).on('error', ignore);
    this.#compressor.on('close', () => streamCount--);
    streamCount++;
  }

  async next(): Promise<IteratorResult<Uint8Array>> {
    try {
      while (this.#output.length === 0 && !this.#isEnded) await this.#feed(await this.#read());
    } catch (error) {
      await this.return();
      throw error;
    }
    const value = Buffer.concat(this.#output.splice(0));
    return value.length > 0 ? { done: false, value } : { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<Uint8Array>> {
    this.#isEnded = true;
    this.#reader.cancel();
    this.#compressor.destroy();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #read(): Promise<Uint8Array | undefined> {
    const [opening, reading] = [this.#opening, this.#reading ?? this.#reader.read()];
    this.#opening = this.#reading = undefined;
    if (opening === undefined || (await finishesWithin(SILENT_START_MS, reading))) return reading;
    this.#reading = reading;
    return Buffer.from(opening);
  }

  async #feed(chunk: Uint8Array | undefined): Promise<unknown> {
    if (this.#isEnded) return undefined;
    if (this.#bytesLeft !== undefined) this.#bytesLeft -= chunk?.length ?? 0;
    if (chunk === undefined && this.#bytesLeft)
      throw invalidState('A streamed body does not have the size that its Content-Length declares');
    if (chunk) return new Promise((resolve) => this.#compressor.write(chunk, resolve));
    this.#isEnded = true;
    return once(this.#compressor.end(), 'close');
  }
}
