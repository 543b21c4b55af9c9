import { type Awaitable, finishesWithin } from '../../base/async.js';
import { matchesHash } from '../../threads/passwords.js';
import type { Credentials } from './credentials.js';
import { type FoundUser, foundUser } from './found-user.js';
import type { LoginCache } from './login-cache.js';
import type { UserRepository } from './user-repository.js';

const LOOKUP_LIMIT_MS = 10_000;
const MAX_LOOKUPS = 5;
/** Well-formed and as costly as a hash of our own, but of no password. */
const DEFAULT_DECOY = `$argon2id$v=19$m=19456,t=2,p=1$${'A'.repeat(22)}$${'A'.repeat(43)}`;

/** Checks credentials against a repository, with the same work for an unknown user as for a wrong password. */
export class PasswordCheck {
  readonly #users: UserRepository;
  readonly #cache: Pick<LoginCache, 'watch'>;
  #lastHash = DEFAULT_DECOY;

  constructor(users: UserRepository, cache: Pick<LoginCache, 'watch'>) {
    this.#users = users;
    this.#cache = cache;
  }

  /** Passes the user to `accept` if the password is right. */
  run<T>({ name, password }: Credentials, accept: (user: FoundUser) => T): Promise<T | undefined> {
    let triedHash: string | undefined;
    let matches = false;
    const isRight = async (user: FoundUser | undefined): Promise<boolean> => {
      const hash = user?.hash ?? this.#users.decoyHash ?? this.#lastHash;
      if (hash !== triedHash) matches = await matchesHash(password, hash);
      triedHash = hash;
      // The decoy may be another user's hash, whose password must not log in a user who has none.
      return matches && user?.hash !== undefined;
    };
    return this.lookUp(name, isRight, accept);
  }

  /**
   * Passes the user to `accept` if the test holds. One who is revoked meanwhile is looked up
   * again, and nothing is awaited between the last look at the revocations and `accept`.
   */
  async lookUp<T>(
    name: string,
    test: (user: FoundUser | undefined) => Awaitable<boolean>,
    accept: (user: FoundUser) => T,
  ): Promise<T | undefined> {
    for (let lookups = 0; lookups < MAX_LOOKUPS; lookups++) {
      const revocations = this.#cache.watch();
      try {
        const user = await this.find(name);
        const holds = await test(user);
        if (!revocations.includes([name, user?.name ?? name])) return user && holds ? accept(user) : undefined;
      } finally {
        revocations.stop();
      }
    }
    throw new Error('The user kept changing during the check');
  }

  async find(name: string): Promise<FoundUser | undefined> {
    const finding = Promise.resolve(this.#users.find(name));
    if (!(await finishesWithin(LOOKUP_LIMIT_MS, finding))) throw new Error('The user repository took too long');
    const user = foundUser(name, await finding);
    this.#lastHash = user?.hash ?? this.#lastHash;
    return user;
  }
}
