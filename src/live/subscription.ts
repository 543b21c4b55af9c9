import { TurnpikeError } from '../base/errors.js';
import { MessageQueue } from './message-queue.js';

const MAX_WAITING_BYTES = 8 * 1024 * 1024;

type Result = IteratorResult<string | Buffer, undefined>;
const DONE: Result = { done: true, value: undefined };

/** What `server.subscribe` gives. Unlike a generator's, its `return` also ends a `next` that is waiting. */
export class Subscription implements AsyncIterableIterator<string | Buffer> {
  readonly #readers: { resolve(result: Result): void; reject(error: unknown): void }[] = [];
  readonly #onEnd: () => void;
  #queue = new MessageQueue();
  #isEnded = false;
  #failure: Error | undefined;

  constructor(onEnd: () => void) {
    this.#onEnd = onEnd;
  }

  push(message: string | Buffer): void {
    const reader = this.#readers.shift();
    if (reader) reader.resolve({ done: false, value: message });
    else if (this.#queue.bytes > MAX_WAITING_BYTES) this.fallBehind();
    else this.#queue.add(message);
  }

  /** What is waiting can still be read. After that, the reader is told that the rest is lost. */
  fallBehind(): void {
    if (this.#isEnded) return;
    this.#failure = new TurnpikeError(
      'TURNPIKE_READER_BEHIND',
      'A reader of a topic fell behind, and has missed messages',
    );
    for (const { reject } of this.#readers.splice(0)) reject(this.#failure);
    this.end();
  }

  end(): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    this.#onEnd();
    for (const { resolve } of this.#readers.splice(0)) resolve(DONE);
  }

  async next(): Promise<Result> {
    const value = this.#queue.take();
    if (value !== undefined) return { done: false, value };
    if (this.#failure) throw this.#failure;
    return this.#isEnded ? DONE : new Promise((resolve, reject) => this.#readers.push({ resolve, reject }));
  }

  async return(): Promise<Result> {
    this.#queue = new MessageQueue();
    this.#failure = undefined;
    this.end();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
