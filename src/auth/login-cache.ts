import { hash, randomBytes } from 'node:crypto';
import type { LRUCache } from 'lru-cache';
import { createLru } from '../base/lru.js';
import type { AuthResult } from '../http/contracts.js';

export interface Login {
  readonly result: Extract<AuthResult, { outcome: 'success' }>;
  /** The clients that have proved this login. */
  readonly clients: Set<string>;
}

/** Verified logins, under a digest of their header that is salted with a secret of this process. */
export class LoginCache {
  /** Changes with every revocation, so that a check in flight can tell that it may be out of date. */
  generation = 0;
  readonly #salt = randomBytes(16).toString('base64url');
  readonly #logins: LRUCache<string, Login>;

  constructor(maxEntries: number, lifetimeMs: number) {
    this.#logins = createLru({ max: maxEntries, ttl: lifetimeMs });
  }

  keyOf(authorization: string): string {
    return hash('sha256', this.#salt + authorization, 'base64');
  }

  get(key: string): Login | undefined {
    return this.#logins.get(key);
  }

  set(key: string, login: Login): void {
    this.#logins.set(key, login);
  }

  /** Forgets the logins of these users, or of all. */
  revoke(names?: readonly string[]): void {
    this.generation++;
    const revoked = names && new Set(names.map((name) => name.normalize('NFC')));
    for (const [key, { result }] of [...this.#logins.entries()]) {
      if (revoked?.has(result.principal.name) ?? true) this.#logins.delete(key);
    }
  }
}
