import { hash, randomBytes } from 'node:crypto';
import type { LRUCache } from 'lru-cache';
import { createLru } from '../../base/libraries.js';
import type { AuthResult } from '../../http/contracts.js';
import { covers, type Revoked } from './open-logins.js';

export type Success = Extract<AuthResult, { outcome: 'success' }>;

/** Verified logins, which a revocation of their user removes. */
export class LoginCache<Login extends { readonly result: Success } = { readonly result: Success }> {
  readonly #watchers = new Set<Revoked[]>();
  readonly #salt = randomBytes(16).toString('base64url');
  readonly #logins: LRUCache<string, Login>;

  constructor(maxEntries: number, lifetimeMs: number) {
    // Reading the clock costs less than the timer that lru-cache would start every millisecond to avoid it.
    this.#logins = createLru({ max: maxEntries, ttl: lifetimeMs, ttlResolution: 0 });
  }

  /** A key that gives no password away: a digest that is salted with a secret of this process. */
  keyOf(secret: string): string {
    return hash('sha256', this.#salt + secret, 'binary');
  }

  get(key: string): Login | undefined {
    return this.#logins.get(key);
  }

  set(key: string, login: Login): void {
    this.#logins.set(key, login);
  }

  /** Forgets the logins of these users, or of all. */
  revoke(revoked: Revoked): void {
    for (const seen of this.#watchers) seen.push(revoked);
    for (const [key, { result }] of [...this.#logins.entries()]) {
      if (covers(revoked, result.principal.name)) this.#logins.delete(key);
    }
  }

  /** Collects revocations from now on, so that a check in flight can tell that it is out of date. */
  watch(): { includes(names: readonly string[]): boolean; stop(): void } {
    const seen: Revoked[] = [];
    this.#watchers.add(seen);
    return {
      includes: (names) => seen.some((revoked) => names.some((name) => covers(revoked, name))),
      stop: () => void this.#watchers.delete(seen),
    };
  }
}
