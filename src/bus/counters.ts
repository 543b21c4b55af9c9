import type { LRUCache } from 'lru-cache';
import { createLru } from '../base/require.js';
import type { Claim, Grant } from './contract.js';

const MAX_KEYS = 100_000;

/** Counts in fixed windows, each of which begins with its first claim. */
export class Counters {
  #windows: LRUCache<string, { used: number; resetAt: number }> | undefined;

  take({ key, limit, windowMs, wanted }: Claim): Grant {
    const now = performance.now();
    const known = this.#windows?.get(key);
    const window = known && known.resetAt > now ? known : this.#begin(key, 0, now + windowMs);
    const granted = Math.max(-window.used, Math.min(wanted, limit - window.used));
    window.used += granted;
    return { granted, remaining: limit - window.used, resetMs: Math.floor(window.resetAt - now) };
  }

  /** Notes what Redis has counted, so that counting can go on from there if Redis is lost. */
  follow({ key, limit }: Claim, { remaining, resetMs }: Grant): void {
    this.#begin(key, limit - remaining, performance.now() + resetMs);
  }

  #begin(key: string, used: number, resetAt: number): { used: number; resetAt: number } {
    const window = { used, resetAt };
    this.#windows ??= createLru({ max: MAX_KEYS });
    this.#windows.set(key, window);
    return window;
  }
}
