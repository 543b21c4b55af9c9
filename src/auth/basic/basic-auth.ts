import { checkOptions } from '../../base/options.js';
import type { Authenticator, AuthResult } from '../../http/contracts.js';
import { asksFor } from '../../http/credentials.js';
import { routed } from '../../http/exchange/routed-request.js';
import { withNeeds } from '../../http/needs.js';
import type { HttpRequest } from '../../http/request/request.js';
import { invalidate, LOGIN_RULES, type LoginOptions } from '../users/accounts.js';
import { usableCredentials } from '../users/credentials.js';
import { BasicLogins } from './basic-logins.js';

/** The options of `basicAuth`. */
export interface BasicAuthOptions extends LoginOptions {}

/** What `basicAuth` gives: an authenticator with a login cache. */
export interface BasicAuthenticator extends Authenticator {
  /** Judges a name and a password that came some other way, as in a JSON body, under the same throttle. */
  check(req: HttpRequest, credentials: { readonly name: string; readonly password: string }): Promise<AuthResult>;
  /** Forgets the cached logins of one user, or of all, on every worker, and ends their sockets and event streams. */
  invalidate(name?: string): void;
}

/**
 * HTTP Basic authentication (RFC 7617). A password is hashed once, on the thread pool; after that the
 * login is answered from a cache. Basic sends the password in the clear: use it over HTTPS.
 *
 * @example server.group('/admin', { authenticator: basicAuth({ realm: 'shop', users }), roles: ['ADMIN'] });
 */
export function basicAuth(options: BasicAuthOptions): BasicAuthenticator {
  checkOptions('basicAuth', options, LOGIN_RULES);
  const logins = new BasicLogins(options);
  const authenticate: Authenticator = (given) => {
    const req = routed(given);
    return req.exchange.logins.note(logins.authenticate(req, req.firstHeader('authorization')));
  };
  const check: BasicAuthenticator['check'] = (req, { name, password }) =>
    routed(req).exchange.logins.note(logins.check(req, usableCredentials(name, password)));
  return asksFor(
    'basic',
    Object.assign(withNeeds({ atOnce: ['headers', 'address'] }, authenticate), { check, invalidate }),
  );
}
