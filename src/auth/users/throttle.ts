import type { LRUCache } from 'lru-cache';
import { Gate } from '../../base/gate.js';
import { createLru } from '../../base/lru.js';
import { threadsPerWorker } from '../../threads/pool.js';

const MAX_CLIENTS = 10_000;
const MAX_WAITING = 1024;

interface Attempts {
  failed: number;
  /** Attempts that got 503. They block nobody, but each was still a guess that the cache did not confirm. */
  unchecked: number;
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
  readonly #attempts: LRUCache<string, Attempts>;
  readonly #lines = new Map<string, Gate>();

  constructor(maxFailures: number, windowMs: number) {
    this.#maxFailures = maxFailures;
    this.#attempts = createLru({ max: MAX_CLIENTS, ttl: windowMs, ttlAutopurge: true });
  }

  /** While this holds, nobody is suspect, and cached logins need not ask for the client's address. */
  get isCalm(): boolean {
    return this.#attempts.size === 0 && this.#lines.size === 0;
  }

  /** Whether the client is blocked, or would be if all its attempts that have no verdict had failed. */
  isSuspect(client: string): boolean {
    const { failed = 0, unchecked = 0 } = this.#attempts.get(client) ?? {};
    return failed + unchecked + (this.#lines.get(client)?.load ?? 0) >= this.#maxFailures;
  }

  /** For how many more seconds the client is blocked; 0 if it is not. */
  blockedSeconds(client: string): number {
    if ((this.#attempts.get(client)?.failed ?? 0) < this.#maxFailures) return 0;
    return Math.max(1, Math.ceil(this.#attempts.getRemainingTTL(client) / 1000));
  }

  record(client: string, outcome: keyof Attempts): void {
    const attempts = this.#attempts.get(client);
    if (attempts) attempts[outcome]++;
    else this.#attempts.set(client, { failed: 0, unchecked: 0, [outcome]: 1 });
  }

  /** Runs a check when it is its turn among the client's own; `undefined` if too many are waiting. */
  async inTurn<T>(client: string, check: () => Promise<T>): Promise<T | undefined> {
    const line = this.#lines.get(client) ?? new Gate(this.#maxRunning, MAX_WAITING);
    this.#lines.set(client, line);
    try {
      return await line.run(check);
    } finally {
      if (line.load === 0 && this.#lines.get(client) === line) this.#lines.delete(client);
    }
  }
}
