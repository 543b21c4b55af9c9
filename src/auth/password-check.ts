import { finishesWithin } from '../base/async.js';
import { schemeOf } from '../threads/hash-schemes.js';
import { verifyPassword } from '../threads/passwords.js';
import type { Credentials } from './basic-credentials.js';
import type { UserRecord, UserRepository } from './user-repository.js';

const LOOKUP_LIMIT_MS = 10_000;
/** Well-formed and as costly as a hash of our own, but of no password. */
const DEFAULT_DECOY = `$argon2id$v=19$m=19456,t=2,p=1$${'A'.repeat(22)}$${'A'.repeat(43)}`;

/** Checks credentials against a repository, with the same work for an unknown user as for a wrong password. */
export class PasswordCheck {
  readonly #users: UserRepository;
  #lastHash = DEFAULT_DECOY;

  constructor(users: UserRepository) {
    this.#users = users;
  }

  /**
   * Passes the user's roles to `accept` if the password is right. If `generation` moves meanwhile, the user
   * is looked up again; nothing is awaited between the last look at it and `accept`.
   */
  async run<T>(
    credentials: Credentials,
    generation: () => number,
    accept: (roles: readonly string[]) => T,
  ): Promise<T | undefined> {
    let triedHash: string | undefined;
    let matches = false;
    for (;;) {
      const startedIn = generation();
      const user = await this.#find(credentials.name);
      const hash = user?.hash ?? this.#users.decoyHash ?? this.#lastHash;
      if (hash !== triedHash) matches = await verifyPassword(credentials.password, hash);
      triedHash = hash;
      if (generation() === startedIn) return user && matches ? accept(user.roles) : undefined;
    }
  }

  async #find(name: string): Promise<UserRecord | undefined> {
    const finding = Promise.resolve(this.#users.find(name));
    if (!(await finishesWithin(LOOKUP_LIMIT_MS, finding))) throw new Error('The user repository took too long');
    const user = await finding;
    // A marker such as "!" in place of a hash is a common way to lock an account.
    if (!user || typeof user.hash !== 'string' || schemeOf(user.hash) === undefined) return undefined;
    if (!Array.isArray(user.roles)) throw new TypeError('The user repository gave a user without a list of roles');
    this.#lastHash = user.hash;
    return { hash: user.hash, roles: [...user.roles] };
  }
}
