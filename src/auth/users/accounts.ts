import { revocations } from '../../base/channels.js';
import { aDuration, anInteger, aString, checkArgument, required, rule } from '../../base/options.js';
import { type LoginWatcher, loginWatchers } from '../../http/exchange/logins.js';
import { aRealm, DEFAULT_REALM } from '../realm.js';
import type { FoundUser } from './found-user.js';
import { LoginCache, type Success } from './login-cache.js';
import { OpenLogins } from './open-logins.js';
import { PasswordCheck } from './password-check.js';
import { Throttle } from './throttle.js';
import type { UserRepository } from './user-repository.js';

/** The options that `basicAuth` and `sessionAuth` share. */
export interface LoginOptions {
  users: UserRepository;
  /** The name of the protected space. `Turnpike` by default. */
  realm?: string;
  /** How many verified logins each worker keeps. 10,000 by default. */
  cacheEntries?: number;
  /** How long a user is not looked up again, unless invalidated first. 300,000 by default. */
  cacheLifetimeMs?: number;
  /** After this many failed logins in a window, a client address gets 429. 20 by default. */
  maxFailures?: number;
  /** The window, counted from the first failure. 60,000 by default. */
  failureWindowMs?: number;
}

export const LOGIN_RULES = {
  users: required(
    rule(
      'a UserRepository, such as the awaited result of openUserFile()',
      (value) => typeof (value as Partial<UserRepository> | null)?.find === 'function' && !Array.isArray(value),
    ),
  ),
  realm: aRealm,
  cacheEntries: anInteger(1, 10_000_000),
  cacheLifetimeMs: aDuration(1),
  maxFailures: anInteger(1),
  failureWindowMs: aDuration(1),
};

export function invalidate(name?: string): void {
  if (name !== undefined) checkArgument('invalidate', 'the name', name, aString);
  revocations.publish({ name, relayed: false });
}

/** The listeners outlive the authenticator, and must not keep its cache alive. */
function followRevocations(accounts: WeakRef<Pick<Accounts<never>, 'revoke'>>, users: UserRepository): void {
  users.subscribe?.((names) => accounts.deref()?.revoke(names));
  revocations.subscribe(({ name, isDoubt }) =>
    accounts.deref()?.revoke(name === undefined ? undefined : [name], isDoubt),
  );
}

/** A repository as one authenticator uses it: with a cache that hears of revocations, a throttle and a password check. */
export class Accounts<Login extends { readonly result: Success }> {
  readonly realm: string;
  readonly cache: LoginCache<Login>;
  readonly throttle: Throttle;
  readonly check: PasswordCheck;
  readonly #open: OpenLogins;

  /** @param pollMs How often the users of open sockets and streams are looked up again. */
  constructor(options: LoginOptions, pollMs = Infinity) {
    const { users, realm = DEFAULT_REALM, cacheEntries = 10_000, cacheLifetimeMs = 300_000 } = options;
    this.realm = realm;
    this.cache = new LoginCache(cacheEntries, cacheLifetimeMs);
    this.throttle = new Throttle(users, options.maxFailures ?? 20, options.failureWindowMs ?? 60_000);
    this.check = new PasswordCheck(users, this.cache);
    this.#open = new OpenLogins((name) => this.check.find(name), pollMs);
    followRevocations(new WeakRef(this), users);
  }

  /** Ends the logins of these users, or of all. */
  revoke(names?: readonly string[], isDoubt = false): void {
    const revoked = names && new Set(names.map((name) => name.normalize('NFC')));
    this.cache.revoke(revoked);
    this.#open.revoke(revoked, isDoubt);
  }

  /**
   * @param data What the login's session carries.
   * @param otherEnds Whatever ends this login, besides a change to its user.
   */
  admit(user: FoundUser, data?: unknown, otherEnds: readonly LoginWatcher[] = []): Success {
    // It is frozen, since every request of this login gets the same object.
    const principal = Object.freeze({
      name: user.name,
      realm: this.realm,
      roles: Object.freeze(user.roles),
      ...(user.claims && { claims: user.claims }),
      ...(data !== undefined && { data }),
    });
    const watchers = [this.#open.watcherOf(user), ...otherEnds];
    const watchAll: LoginWatcher = (onEnd) => {
      const stops = watchers.map((watch) => watch(onEnd));
      return () => {
        for (const stop of stops) stop();
      };
    };
    loginWatchers.set(principal, watchAll);
    // In an application's copy of the principal, a claim named `exp` would otherwise be taken for the login's expiry.
    if (user.claims) loginWatchers.set(user.claims, watchAll);
    return { outcome: 'success', principal };
  }
}
