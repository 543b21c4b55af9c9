import type { LRUCache } from 'lru-cache';
import { createLru } from '../base/libraries.js';
import type { Claim, Grant, Quota } from './contract.js';

const MAX_KEYS = 100_000;

interface Window {
  readonly limit: number;
  readonly windowMs: number;
  /** On the clock of `performance.now`. */
  resetAt: number;
  used: number;
  /** The part of `used` that Redis has not been told of. */
  unshared: number;
}

/** Counts in fixed windows, each of which begins with its first claim. */
export class Counters {
  #windows: LRUCache<string, Window> | undefined;

  take(claim: Claim): Grant {
    const now = performance.now();
    const window = this.find(claim.key, now) ?? this.#begin(claim, now + claim.windowMs);
    const left = Math.max(0, claim.limit - window.used);
    const granted = Math.max(-window.used, Math.min(claim.wanted, left));
    window.used += granted;
    window.unshared += granted;
    return { granted, remaining: left - granted, resetMs: Math.floor(window.resetAt - now) };
  }

  /** The key's window, unless it has ended. */
  find(key: string, now = performance.now()): Window | undefined {
    const window = this.#windows?.get(key);
    return window && window.resetAt > now ? window : undefined;
  }

  /** Notes what Redis has counted, so that counting can go on from there if Redis is lost. */
  follow(quota: Quota, sharedCount: number, resetAt: number): void {
    const window = this.find(quota.key) ?? this.#begin(quota, resetAt);
    window.used = Math.max(0, sharedCount + window.unshared);
    window.resetAt = resetAt;
  }

  unsharedQuotas(): Quota[] {
    const now = performance.now();
    const quotas: Quota[] = [];
    for (const [key, { limit, windowMs, resetAt, unshared }] of this.#windows ?? [])
      if (unshared !== 0 && resetAt > now) quotas.push({ key, limit, windowMs });
    return quotas;
  }

  #begin({ key, limit, windowMs }: Quota, resetAt: number): Window {
    const window = { limit, windowMs, resetAt, used: 0, unshared: 0 };
    this.#windows ??= createLru({ max: MAX_KEYS });
    this.#windows.set(key, window);
    return window;
  }
}
