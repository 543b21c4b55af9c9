import type { Deferred } from '../base/async.js';
import { deferred } from '../base/async.js';
import { NO_BYTES } from '../base/text.js';
import type { Lender } from '../http/response/body-stream.js';
import { BORROW_NEXT } from '../http/response/body-stream.js';
import type { Flow } from './client/call.js';

type Result = IteratorResult<Buffer, undefined>;

const DONE: Result = { done: true, value: undefined };

/**
 * The body of an upstream's answer, read no faster than it is asked for. It passes through one buffer, since a new one
 * for each read would wait long for the garbage collector. Unlike a generator, it can end while the upstream is silent.
 */
export class UpstreamBody implements AsyncIterableIterator<Buffer>, Lender {
  readonly #flow: Flow;
  #buffer: Buffer = NO_BYTES;
  #filledBytes = 0;
  #isLent = false;
  #isEnded = false;
  #failure: { readonly error: unknown } | undefined;
  #arrival: Deferred<void> | undefined;

  constructor(flow: Flow) {
    this.#flow = flow;
  }

  /** Copies the chunk. More may follow in spite of the pause, if it came in the same read. */
  push(chunk: Buffer): void {
    if (this.#isEnded) return;
    const length = this.#filledBytes + chunk.length;
    if (this.#isLent || length > this.#buffer.length) {
      const fresh = Buffer.allocUnsafeSlow(2 ** Math.ceil(Math.log2(length)));
      this.#buffer.copy(fresh, 0, 0, this.#filledBytes);
      [this.#buffer, this.#isLent] = [fresh, false];
    }
    this.#filledBytes += chunk.copy(this.#buffer, this.#filledBytes);
    this.#flow.pause();
    this.#wake();
  }

  end(): void {
    this.#isEnded = true;
    this.#wake();
  }

  /** A body that has come whole stays readable. */
  fail(error: unknown): void {
    if (!this.#isEnded) this.#failure ??= { error };
    this.#wake();
  }

  [BORROW_NEXT](): Promise<Result> {
    this.#isLent = false;
    return this.#read('lend');
  }

  /** A filter may keep what it reads. */
  next(): Promise<Result> {
    return this.#read('give');
  }

  async return(): Promise<Result> {
    this.#filledBytes = 0;
    this.end();
    this.#flow.destroy();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #read(terms: 'lend' | 'give'): Promise<Result> {
    while (this.#filledBytes === 0 && !this.#isEnded && !this.#failure) {
      this.#arrival ??= deferred();
      const { promise } = this.#arrival;
      this.#flow.resume();
      await promise;
    }
    if (this.#failure) throw this.#failure.error;
    if (this.#filledBytes === 0) return DONE;
    const value = this.#buffer.subarray(0, this.#filledBytes);
    this.#filledBytes = 0;
    if (terms === 'lend') this.#isLent = true;
    else this.#buffer = NO_BYTES;
    return { done: false, value };
  }

  #wake(): void {
    this.#arrival?.resolve();
    this.#arrival = undefined;
  }
}
