import type { Transfer } from './transfer.js';

/** The engine's timeout fires 8 to 12 s after a failed write. */
const NUDGE_INTERVAL_MS = 3000;

/** One timer for all transfers: it keeps slow ones alive, and applies Turnpike's own send timeout. */
export class SendWatch {
  readonly #timeoutMs: number;
  readonly #watched = new Map<Transfer, () => void>();
  #timer: NodeJS.Timeout | undefined;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  add(transfer: Transfer, onTimeout: () => void): void {
    this.#watched.set(transfer, onTimeout);
    this.#timer ??= setInterval(() => this.#sweep(), Math.min(NUDGE_INTERVAL_MS, this.#timeoutMs / 2)).unref();
  }

  remove(transfer: Transfer): void {
    this.#watched.delete(transfer);
  }

  #sweep(): void {
    for (const [transfer, onTimeout] of this.#watched) {
      transfer.nudge();
      const { blockedSince } = transfer;
      if (blockedSince !== undefined && performance.now() - blockedSince > this.#timeoutMs) onTimeout();
    }
    if (this.#watched.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
