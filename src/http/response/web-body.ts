import { ignore } from '../../base/async.js';

type Read = Promise<{ done: boolean; value?: Uint8Array | undefined }>;

/** Those who wait for the end of this turn of the event loop share one immediate. */
let afterTurn: ((nothing: undefined) => void)[] = [];

function endTurn(): void {
  const waiting = afterTurn;
  afterTurn = [];
  for (const resolve of waiting) resolve(undefined);
}

/** The body of a web `Response`. Its first two reads begin at once, since they show whether it is all there. */
export class WebBody implements AsyncIterableIterator<Uint8Array> {
  readonly firstReads: readonly [Read, Read];
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  #readCount = 0;

  constructor(stream: ReadableStream<Uint8Array>) {
    this.#reader = stream.getReader();
    this.firstReads = [this.#reader.read(), this.#reader.read()];
  }

  /** All of the bytes, if they come as one chunk in this turn, as those of `Response.json` do. A failure shows in `next`. */
  whole(): Promise<Uint8Array | undefined> {
    return new Promise((resolve) => {
      if (afterTurn.push(resolve) === 1) setImmediate(endTurn);
      const [first, second] = this.firstReads;
      let bytes: unknown;
      first.then(({ value }) => {
        bytes = value;
      }, ignore);
      second.then(({ done }) => resolve(done && bytes instanceof Uint8Array ? bytes : undefined), ignore);
    });
  }

  next(): Promise<IteratorResult<Uint8Array>> {
    return (this.firstReads[this.#readCount++] ?? this.#reader.read()) as Promise<IteratorResult<Uint8Array>>;
  }

  async return(): Promise<IteratorResult<Uint8Array>> {
    return { done: true, value: await this.#reader.cancel() };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
