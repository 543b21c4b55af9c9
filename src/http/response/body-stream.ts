import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore } from '../../base/async.js';
import { invalidArgument, invalidState } from '../../base/errors.js';

export type Chunks = AsyncIterable<string | Uint8Array>;

interface ChunkSource {
  next(): Promise<{ done?: boolean; value?: unknown }>;
  cancel(): unknown;
}

export const BORROW_NEXT = Symbol('borrow next');

/** A source that can use a chunk's memory again. Turnpike's own readers are done with a chunk when they ask for the next. */
export interface Lender {
  [BORROW_NEXT](): Promise<IteratorResult<Uint8Array>>;
}

const started = new WeakSet<object>();

function isNodeStream(chunks: AsyncIterable<unknown>): chunks is Readable {
  return typeof (chunks as Readable).destroy === 'function' && typeof (chunks as Readable).on === 'function';
}

/** A Node stream that fails before it is read would end the process. Reading it reports the failure again. */
export function deferErrors(chunks: AsyncIterable<unknown>): void {
  if (isNodeStream(chunks)) chunks.on('error', ignore);
}

/** An iterator's `return` waits for a pending `next`, so streams are cancelled by their own means. */
export function sourceOf(chunks: AsyncIterable<unknown>): ChunkSource {
  if ('getReader' in chunks) {
    const reader = (chunks as ReadableStream<unknown>).getReader();
    return { next: () => reader.read(), cancel: () => reader.cancel() };
  }
  const iterator = chunks[Symbol.asyncIterator]();
  if (Object.is(iterator, chunks) || isNodeStream(chunks)) {
    if (started.has(chunks)) throw invalidState('A response with a streamed body can be sent only once');
    started.add(chunks);
  }
  return {
    next: BORROW_NEXT in chunks ? () => (chunks as Lender)[BORROW_NEXT]() : () => iterator.next(),
    cancel: () => (isNodeStream(chunks) ? chunks.destroy() : iterator.return?.()),
  };
}

/** Reads a Node stream, a web stream or an async iterable as bytes. */
export class ChunkReader {
  readonly #source: ChunkSource;

  constructor(chunks: Chunks) {
    this.#source = sourceOf(chunks);
  }

  /** The next chunk, or `undefined` at the end. */
  async read(): Promise<Uint8Array | undefined> {
    const { done, value } = await this.#source.next();
    if (done) return undefined;
    if (typeof value === 'string') return Buffer.from(value);
    if (value instanceof Uint8Array) return value;
    throw invalidArgument('A streamed body must yield strings or bytes');
  }

  /** The same, after a turn of the event loop. A source that is always ready would otherwise starve other requests. */
  async readInTurn(): Promise<Uint8Array | undefined> {
    const chunk = await this.read();
    await nextTurn();
    return chunk;
  }

  cancel(): void {
    new Promise((resolve) => resolve(this.#source.cancel())).catch(ignore);
  }
}

/** Releases a streamed body that will not be sent. */
export function discardChunks(chunks: Chunks): void {
  try {
    new ChunkReader(chunks).cancel();
  } catch {
    // It is being read already, and is its reader's to release.
  }
}

/** The whole of any body. */
export async function collect(body: string | Uint8Array | Chunks | null): Promise<Buffer> {
  if (body === null || typeof body === 'string' || body instanceof Uint8Array) return Buffer.from(body ?? '');
  const reader = new ChunkReader(body);
  const chunks: Uint8Array[] = [];
  try {
    // Each chunk is copied, since a source may reuse its buffer.
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) chunks.push(Buffer.from(chunk));
  } finally {
    reader.cancel();
  }
  return Buffer.concat(chunks);
}
