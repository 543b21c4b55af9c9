import { revocations } from '../../base/channels.js';
import {
  aDuration,
  anInteger,
  aString,
  checkArgument,
  checkOptions,
  type Rules,
  required,
  rule,
} from '../../base/options.js';
import type { Authenticator } from '../../http/contracts.js';
import { ADDRESS, header, withNeeds } from '../../http/needs.js';
import type { HttpRequest } from '../../http/request.js';
import { routed } from '../../http/routed-request.js';
import { aRealm, DEFAULT_REALM } from '../realm.js';
import { LoginCache } from '../users/login-cache.js';
import { Logins } from '../users/logins.js';
import { PasswordCheck } from '../users/password-check.js';
import { Throttle } from '../users/throttle.js';
import type { UserRepository } from '../users/user-repository.js';

/** The options of `basicAuth`. */
export interface BasicAuthOptions {
  users: UserRepository;
  /** The name of the protected space. `Turnpike` by default. */
  realm?: string;
  /** How many verified logins each worker keeps. 10,000 by default. */
  cacheEntries?: number;
  /** How long a login is trusted, unless it is invalidated first. 300,000 by default. */
  cacheLifetimeMs?: number;
  /** After this many failed logins in a window, a client address gets 429. 20 by default. */
  maxFailures?: number;
  /** The window, counted from the first failure. 60,000 by default. */
  failureWindowMs?: number;
}

/** What `basicAuth` gives: an authenticator with a login cache. */
export interface BasicAuthenticator extends Authenticator {
  /** Forgets the cached logins of one user, or of all, on every worker, and ends their sockets and event streams. */
  invalidate(name?: string): void;
}

const BASIC_AUTH_RULES: Rules<BasicAuthOptions> = {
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

/** The listeners outlive the authenticator, and must not keep its cache alive. */
function followRevocations(cache: WeakRef<LoginCache>, users: UserRepository): void {
  users.subscribe?.((names) => cache.deref()?.revoke(names));
  revocations.subscribe(({ name, isDoubt }) => cache.deref()?.revoke(name === undefined ? undefined : [name], isDoubt));
}

/**
 * HTTP Basic authentication (RFC 7617). A password is hashed once, on the thread pool; after that the
 * login is answered from a cache. Basic sends the password in the clear: use it over HTTPS.
 *
 * @example server.group('/admin', { authenticator: basicAuth({ realm: 'shop', users }), roles: ['ADMIN'] });
 */
export function basicAuth(options: BasicAuthOptions): BasicAuthenticator {
  checkOptions('basicAuth', options, BASIC_AUTH_RULES);
  const { users, realm = DEFAULT_REALM, cacheEntries = 10_000, cacheLifetimeMs = 300_000 } = options;
  const cache = new LoginCache(cacheEntries, cacheLifetimeMs);
  const throttle = new Throttle(users, options.maxFailures ?? 20, options.failureWindowMs ?? 60_000);
  const logins = new Logins(realm, cache, throttle, new PasswordCheck(users, cache));
  followRevocations(new WeakRef(cache), users);

  const authenticate = (req: HttpRequest) => logins.authenticate(req, routed(req).firstHeader('authorization'));
  return Object.assign(withNeeds({ atOnce: header('authorization') | ADDRESS }, authenticate), {
    invalidate(name?: string): void {
      if (name !== undefined) checkArgument('invalidate', 'the name', name, aString);
      revocations.publish({ name, relayed: false });
    },
  });
}
