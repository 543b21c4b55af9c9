import type { Awaitable } from '../base/async.js';
import type { Claim, Grant, Quota } from './contract.js';

const SWEEP_MS = 250;
/** A worker holds at most this share of a limit in advance, so a limit below 200 is counted one by one. */
const MAX_SHARE_IN_ADVANCE = 1 / 200;

export interface Verdict {
  readonly isAllowed: boolean;
  readonly remaining: number;
  readonly resetMs: number;
}

interface Lease {
  readonly quota: Quota;
  readonly waiting: ((verdict: Verdict) => void)[];
  /** Permits that this worker holds, and those that the hub still had. */
  held: number;
  remaining: number;
  resetAt: number;
  used: number;
  usedAtSweep: number;
  isRefused: boolean;
}

/**
 * Takes permits from a counter in another process. A round trip for each request would cost more than the request, so
 * a busy key gets permits in advance, and gives back those that it does not use. No more than the limit ever pass.
 */
export class Permits {
  readonly #claim: (claim: Claim) => Promise<Grant>;
  readonly #leases = new Map<string, Lease>();
  #sweeper: NodeJS.Timeout | undefined;

  constructor(claim: (claim: Claim) => Promise<Grant>) {
    this.#claim = claim;
  }

  take(quota: Quota): Awaitable<Verdict> {
    const lease = this.#leases.get(quota.key) ?? this.#open(quota);
    const now = performance.now();
    if (now < lease.resetAt && (lease.held > 0 || lease.isRefused)) return this.#judge(lease, now);
    return new Promise((resolve) => {
      if (lease.waiting.push(resolve) === 1) void this.#refill(lease);
    });
  }

  #open(quota: Quota): Lease {
    const lease = { quota, waiting: [], held: 0, remaining: 0, resetAt: 0, used: 0, usedAtSweep: 0, isRefused: false };
    this.#leases.set(quota.key, lease);
    this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_MS).unref();
    return lease;
  }

  #judge(lease: Lease, now: number): Verdict {
    const isAllowed = lease.held > 0;
    if (isAllowed) lease.held--;
    lease.used++;
    return { isAllowed, remaining: lease.remaining + lease.held, resetMs: Math.floor(lease.resetAt - now) };
  }

  async #refill(lease: Lease): Promise<void> {
    const { quota, waiting } = lease;
    while (waiting.length > 0) {
      const wanted = waiting.length + Math.min(lease.used, Math.floor(quota.limit * MAX_SHARE_IN_ADVANCE));
      const { granted, remaining, resetMs } = await this.#claim({ ...quota, wanted });
      const now = performance.now();
      Object.assign(lease, { held: granted, remaining, resetAt: now + resetMs, isRefused: granted < wanted });
      for (const resolve of waiting.splice(0, lease.isRefused ? Infinity : granted)) resolve(this.#judge(lease, now));
    }
  }

  /** A refusal is forgotten too, since other workers may have given permits back. */
  #sweep(): void {
    for (const lease of this.#leases.values()) {
      const isBusy = lease.waiting.length > 0 || (lease.used > lease.usedAtSweep && !lease.isRefused);
      lease.usedAtSweep = lease.used;
      if (isBusy) continue;
      this.#leases.delete(lease.quota.key);
      // Permits that reached the next window would raise its limit.
      if (lease.held > 0 && lease.resetAt - performance.now() > SWEEP_MS)
        void this.#claim({ ...lease.quota, wanted: -lease.held });
    }
    if (this.#leases.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}
