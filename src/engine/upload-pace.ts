/** A client may send nothing for this long. It cannot save up more by sending fast. */
const MAX_CREDIT_MS = 10_000;

/** Tells whether an upload keeps to the slowest rate that is allowed. Each byte buys a little more time. */
export class UploadPace {
  readonly #msPerByte: number;
  #deadline = performance.now() + MAX_CREDIT_MS;

  constructor(minBytesPerSecond: number) {
    this.#msPerByte = 1000 / minBytesPerSecond;
  }

  get isTooSlow(): boolean {
    return performance.now() > this.#deadline;
  }

  count(bytes: number): void {
    if (bytes > 0) this.#deadline = Math.min(this.#deadline + bytes * this.#msPerByte, this.#latestDeadline());
  }

  /** Time during which the server held the client back is not the client's fault. */
  restart(): void {
    this.#deadline = this.#latestDeadline();
  }

  #latestDeadline(): number {
    return performance.now() + MAX_CREDIT_MS;
  }
}
