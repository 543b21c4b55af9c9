import type { LRUCache } from 'lru-cache';
import { createLru } from '../base/lru.js';
import { threadsPerWorker } from '../threads/pool.js';

const MAX_CLIENTS = 10_000;
const MAX_WAITING = 1024;

interface Line {
  running: number;
  readonly waiting: (() => void)[];
}

/** One IPv6 subscriber has a whole /64 to pick addresses from. */
export function clientOf(address: string): string {
  if (!address.includes(':')) return address;
  const [left = [], right = []] = address.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const groups = [...left, ...new Array<string>(Math.max(0, 8 - left.length - right.length)).fill('0'), ...right];
  return groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16).toString(16))
    .join(':');
}

/**
 * Limits each client's failed logins, and its share of the hash queue. Nothing is counted against
 * a user's name, so nobody can lock another out.
 */
export class Throttle {
  readonly #maxFailures: number;
  readonly #maxRunning = Math.max(4, threadsPerWorker());
  readonly #failures: LRUCache<string, number>;
  readonly #lines = new Map<string, Line>();

  constructor(maxFailures: number, windowMs: number) {
    this.#maxFailures = maxFailures;
    this.#failures = createLru({ max: MAX_CLIENTS, ttl: windowMs, noUpdateTTL: true, ttlAutopurge: true });
  }

  /** While this holds, nobody is suspect, and cached logins need not ask for the client's address. */
  get isCalm(): boolean {
    return this.#failures.size === 0 && this.#lines.size === 0;
  }

  /** Whether the client is blocked, or would be if all its checks in progress failed. */
  isSuspect(client: string): boolean {
    const line = this.#lines.get(client);
    const inProgress = line ? line.running + line.waiting.length : 0;
    return (this.#failures.get(client) ?? 0) + inProgress >= this.#maxFailures;
  }

  /** For how many more seconds the client is blocked; 0 if it is not. */
  blockedSeconds(client: string): number {
    if ((this.#failures.get(client) ?? 0) < this.#maxFailures) return 0;
    return Math.max(1, Math.ceil(this.#failures.getRemainingTTL(client) / 1000));
  }

  recordFailure(client: string): void {
    this.#failures.set(client, (this.#failures.get(client) ?? 0) + 1);
  }

  /** Runs a check when it is its turn among the client's own; `undefined` if too many are waiting. */
  async inTurn<T>(client: string, check: () => Promise<T>): Promise<T | undefined> {
    const line = this.#lines.get(client) ?? { running: 0, waiting: [] };
    this.#lines.set(client, line);
    if (line.waiting.length >= MAX_WAITING) return undefined;
    if (line.running < this.#maxRunning) line.running++;
    else await new Promise<void>((resolve) => line.waiting.push(resolve));
    try {
      return await check();
    } finally {
      const nextInLine = line.waiting.shift();
      if (nextInLine) nextInLine();
      else if (--line.running === 0) this.#lines.delete(client);
    }
  }
}
