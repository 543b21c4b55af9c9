import { awakeNow } from './awake-clock.js';

/** A client may send nothing for this long. It cannot save up more by sending fast. */
const MAX_CREDIT_MS = 10_000;
/** TCP doubles its wait each time that it finds the receiver full, up to this. */
const MAX_BACKOFF_MS = 120_000;

/** Tells whether an upload keeps to the slowest rate that is allowed. Each byte buys a little more time. */
export class UploadPace {
  readonly #msPerByte: number;
  #deadline = awakeNow() + MAX_CREDIT_MS;
  #lastHeardAt = awakeNow();
  #excusedUntil = 0;

  constructor(minBytesPerSecond: number) {
    this.#msPerByte = 1000 / minBytesPerSecond;
  }

  get isTooSlow(): boolean {
    return awakeNow() > Math.max(this.#deadline, this.#excusedUntil);
  }

  count(bytes: number): void {
    if (bytes === 0) return;
    this.#lastHeardAt = awakeNow();
    this.#deadline = Math.min(this.#deadline + bytes * this.#msPerByte, this.#lastHeardAt + MAX_CREDIT_MS);
  }

  /** Time during which the server held the client back is not the client's fault, and nor is TCP's wait after it. */
  restart(): void {
    const now = awakeNow();
    this.#deadline = now + MAX_CREDIT_MS;
    this.#excusedUntil = Math.max(this.#excusedUntil, now + Math.min(MAX_BACKOFF_MS, 2 * (now - this.#lastHeardAt)));
  }
}
