import type { LRUCache } from 'lru-cache';
import { Gate } from '../../base/gate.js';
import { createLru } from '../../base/libraries.js';
import { loginState } from '../../bus/login-state.js';
import { threadsPerWorker } from '../../threads/pool.js';
import type { UserRepository } from './user-repository.js';

const MAX_CLIENTS = 10_000;
const MAX_WAITING = 1024;

const repositoryNumbers = new WeakMap<UserRepository, number>();
let repositoryCount = 0;

/**
 * Limits each client's failed logins across the cluster, and its share of this worker's hash queue. Nothing is counted
 * against a user's name, so nobody can lock another out.
 */
export class Throttle {
  /** Every worker runs the same program, and so meets its repositories in the same order. */
  readonly #name: string;
  readonly #maxFailures: number;
  readonly #windowMs: number;
  readonly #maxRunning = Math.max(4, threadsPerWorker());
  /** Attempts that got 503. They block nobody, but each was still a guess that the cache did not confirm. */
  readonly #unchecked: LRUCache<string, { count: number }>;
  readonly #lines = new Map<string, Gate>();

  constructor(users: UserRepository, maxFailures: number, windowMs: number) {
    if (!repositoryNumbers.has(users)) repositoryNumbers.set(users, ++repositoryCount);
    this.#name = `${repositoryNumbers.get(users)}/${maxFailures}/${windowMs}`;
    this.#maxFailures = maxFailures;
    this.#windowMs = windowMs;
    this.#unchecked = createLru({ max: MAX_CLIENTS, ttl: windowMs, ttlAutopurge: true });
  }

  /** While this holds, nobody is suspect, and cached logins need not ask for the client's address. */
  get isCalm(): boolean {
    return this.#unchecked.size === 0 && this.#lines.size === 0 && !loginState.hasFailures(this.#name);
  }

  /** Whether the client is blocked, or would be if all its attempts that have no verdict had failed. */
  isSuspect(client: string): boolean {
    const undecided = (this.#unchecked.get(client)?.count ?? 0) + (this.#lines.get(client)?.load ?? 0);
    return loginState.failuresOf(this.#name, client).count + undecided >= this.#maxFailures;
  }

  /** For how many more seconds the client is blocked; 0 if it is not. */
  blockedSeconds(client: string): number {
    const { count, ttlMs } = loginState.failuresOf(this.#name, client);
    return count < this.#maxFailures ? 0 : Math.max(1, Math.ceil(ttlMs / 1000));
  }

  record(client: string, outcome: 'failed' | 'unchecked'): void {
    const unchecked = this.#unchecked.get(client);
    if (outcome === 'failed') loginState.addFailure(this.#name, client, this.#windowMs);
    else if (unchecked) unchecked.count++;
    else this.#unchecked.set(client, { count: 1 });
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
