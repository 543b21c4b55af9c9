import { type Awaitable, andThen } from '../../base/async.js';
import { anInteger, aString, checkOptions, either, listOf, type Rules, required, rule } from '../../base/options.js';
import type { Authenticator, AuthResult } from '../../http/contracts.js';
import { asksFor } from '../../http/credentials.js';
import { type RoutedRequest, routed } from '../../http/exchange/routed-request.js';
import { quoted } from '../../http/headers/headers.js';
import { withNeeds } from '../../http/needs.js';
import { clientOf } from '../../http/request/client-network.js';
import type { HttpRequest } from '../../http/request/request.js';
import { redirect, respond, statusReply, text } from '../../http/response/respond.js';
import type { HttpResponse } from '../../http/response/response.js';
import { DEFAULT_REALM } from '../realm.js';
import { invalidate, LOGIN_RULES, type LoginOptions } from '../users/accounts.js';
import { usableCredentials } from '../users/credentials.js';
import { isCrossOrigin, isNavigation, mayChangeState } from './cross-site.js';
import { Sessions } from './sessions.js';

/** The options of `sessionAuth`. */
export interface SessionAuthOptions extends LoginOptions {
  /** At least 32 random bytes, the same on every machine. Of a list, the first seals and all open. */
  secret: string | Uint8Array | readonly (string | Uint8Array)[];
  /** How long a session lasts, from its login. A week by default. */
  maxAgeSeconds?: number;
  /** Where a browser that navigates without a session is sent. Without it, the answer is 401. */
  loginPage?: string;
  /** Other origins, such as `https://app.example.com`, whose pages may post and open sockets. */
  trustedOrigins?: readonly string[];
  /** `turnpike_session` by default. */
  cookieName?: string;
}

/** What `sessionAuth` gives. Return what `login` and `logout` give, since that response carries the cookie. */
export interface SessionAuthenticator extends Authenticator {
  /** Gives 204, or a 303 to `/` for a plain form. A refusal is 401, 403, 429 or 503. */
  login(req: HttpRequest, credentials: { readonly name: string; readonly password: string }): Promise<HttpResponse>;
  /** Ends this session everywhere. Gives 204, or a 303 to the login page for a plain form. */
  logout(req: HttpRequest): Promise<HttpResponse>;
  /** Looks one user, or all, up again on every worker, and ends their sockets and event streams. */
  invalidate(name?: string): void;
}

const DAY_SECONDS = 86_400;
const CROSS_ORIGIN: AuthResult = { outcome: 'failure', status: 403 };
const CROSS_ORIGIN_REPLY = text('This request came from a page of another origin', 403);
const NO_STORE = { 'cache-control': 'no-store' };

const aSecret = rule(
  'a secret of at least 32 bytes',
  (value) => (typeof value === 'string' || value instanceof Uint8Array) && Buffer.byteLength(value) >= 32,
);

const SESSION_RULES: Rules<SessionAuthOptions> = {
  ...LOGIN_RULES,
  secret: required(
    either(
      aSecret,
      rule('a list of such', (value) => listOf(aSecret).accepts(value) && (value as string[]).length > 0),
    ),
  ),
  // Browsers keep no cookie for longer.
  maxAgeSeconds: anInteger(1, 400 * DAY_SECONDS),
  loginPage: aString,
  trustedOrigins: listOf(
    rule(
      'an origin such as "https://example.com", with no path',
      (value) => typeof value === 'string' && /^[a-z][\w+.-]*:\/\/[^/?#*A-Z\s]+$/.test(value),
    ),
  ),
  cookieName: rule('letters, digits, "_" and "-"', (value) => typeof value === 'string' && /^[\w-]+$/.test(value)),
};

/** Finds one cookie without parsing the others, or copying the headers. */
function cookieReader(name: string): (req: RoutedRequest) => string | undefined {
  const pattern = new RegExp(`(?:^|; *)${name}=([^; ]+)`);
  return (req) => {
    const firstLine = req.firstHeader('cookie');
    // A proxy that spoke HTTP/2 to the browser may pass each cookie on in a line of its own.
    return firstLine === ''
      ? undefined
      : (pattern.exec(firstLine) ?? pattern.exec(req.headers.get('cookie') ?? ''))?.[1];
  };
}

/**
 * Logins for browsers, kept in a sealed cookie. It also refuses posts and WebSockets from other sites' pages.
 *
 * @example
 * const session = sessionAuth({ users, secret });
 * server.post('/login', { validate: { body: Login } }, (req) => session.login(req, req.valid.body));
 * server.group('/api', { authenticator: session });
 */
export function sessionAuth(options: SessionAuthOptions): SessionAuthenticator {
  checkOptions('sessionAuth', options, SESSION_RULES);
  const { maxAgeSeconds = 7 * DAY_SECONDS, loginPage, trustedOrigins = [], cookieName = 'turnpike_session' } = options;
  const sessions = new Sessions(options, [options.secret].flat(), maxAgeSeconds * 1000);
  const cookieOf = cookieReader(cookieName);
  const challenge = `Cookie realm=${quoted(options.realm ?? DEFAULT_REALM)}`;
  const retry: AuthResult = { outcome: 'retry', challenge };
  const toLoginPage: AuthResult | undefined =
    loginPage === undefined
      ? undefined
      : {
          outcome: 'failure',
          status: 303,
          headers: { ...NO_STORE, location: redirect(loginPage).headers.get('location') },
        };

  function authenticate(given: HttpRequest): Awaitable<AuthResult> {
    const req = routed(given);
    if (mayChangeState(req) && isCrossOrigin(req, trustedOrigins)) return CROSS_ORIGIN;
    const cookie = cookieOf(req);
    const verdict = cookie === undefined ? undefined : sessions.recognise(cookie);
    if (verdict !== undefined && !(verdict instanceof Promise)) return req.exchange.logins.note(verdict);
    const refusal = toLoginPage && isNavigation(req) ? toLoginPage : retry;
    return andThen(verdict, (found) => req.exchange.logins.note(found ?? refusal));
  }

  function done(req: RoutedRequest, nextPage: string, value: string): HttpResponse {
    const cookie = { value, maxAgeSeconds: value === '' ? 0 : maxAgeSeconds, secure: req.secure || undefined };
    const response = isNavigation(req) ? redirect(nextPage, 303) : respond(204);
    return response.with({ headers: NO_STORE, cookies: { [cookieName]: cookie } });
  }

  async function login(
    given: HttpRequest,
    typed: { name?: unknown; password?: unknown } | null | undefined,
  ): Promise<HttpResponse> {
    const req = routed(given);
    if (isCrossOrigin(req, trustedOrigins)) return CROSS_ORIGIN_REPLY;
    const credentials = usableCredentials(typed?.name, typed?.password);
    const verdict = credentials ? await sessions.begin(credentials, clientOf(req.remoteAddress)) : undefined;
    if (verdict === undefined) return text('The name or the password is wrong', 401, { 'www-authenticate': challenge });
    return typeof verdict === 'string' ? done(req, '/', verdict) : statusReply(verdict.status ?? 403, verdict.headers);
  }

  async function logout(given: HttpRequest): Promise<HttpResponse> {
    const req = routed(given);
    if (isCrossOrigin(req, trustedOrigins)) return CROSS_ORIGIN_REPLY;
    await sessions.end(cookieOf(req) ?? '');
    return done(req, loginPage ?? '/', '');
  }

  return asksFor(
    { cookieName },
    Object.assign(withNeeds({ atOnce: ['headers'] }, authenticate), { login, logout, invalidate }),
  );
}
