import { networkOf } from '../../base/addresses.js';
import { type Awaitable, andThen } from '../../base/async.js';
import { warnOncePerCluster } from '../../base/log.js';
import { anInteger, aString, checkOptions, either, listOf, type Rules, required, rule } from '../../base/options.js';
import type { Authenticator, AuthResult } from '../../http/contracts.js';
import { asksFor } from '../../http/credentials.js';
import { type RoutedRequest, routed } from '../../http/exchange/routed-request.js';
import { quoted } from '../../http/headers/headers.js';
import { withNeeds } from '../../http/needs.js';
import type { HttpRequest, Principal } from '../../http/request/request.js';
import { redirect, respond, statusReply, text } from '../../http/response/respond.js';
import type { HttpResponse } from '../../http/response/response.js';
import { DEFAULT_REALM } from '../realm.js';
import { invalidate, LOGIN_RULES, type LoginOptions } from '../users/accounts.js';
import type { Failure, Verdict } from '../users/attempts.js';
import { usableCredentials } from '../users/credentials.js';
import { checkedData, checkedNewcomer, checkedResponse } from './arguments.js';
import { hidesItsOrigin, isCrossOrigin, isNavigation, mayChangeState } from './cross-site.js';
import { type CookieContent, NO_SESSION, SessionCookie } from './session-cookie.js';
import { type Session, Sessions } from './sessions.js';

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

/**
 * What `sessionAuth` gives. Return what `login`, `start`, `update` and `logout` give, since that response carries the
 * cookie. It is the `response` that you pass last, or else 204, or a 303 for a plain form. A refusal never uses yours.
 */
export interface SessionAuthenticator<Data = unknown> extends Authenticator<Principal & { readonly data?: Data }> {
  /** Begins a session if the password is right, and ends the one that it replaces. A refusal is 401, 403, 429 or 503. */
  login(
    req: HttpRequest,
    credentials: { readonly name: string; readonly password: string },
    response?: HttpResponse | Response,
  ): Promise<HttpResponse>;
  /**
   * Begins a session for a user whom you have verified, and ends the one that it replaces. The request may come from any
   * site. A refusal is 403 if `users` has no such user, or 503. It throws if the data does not fit a cookie.
   *
   * @example return session.start(req, { name: claims.sub, data: { team: 'main' } }, redirect('/'));
   */
  start(
    req: HttpRequest,
    user: { readonly name: string; readonly data?: Data },
    response?: HttpResponse | Response,
  ): Promise<HttpResponse>;
  /**
   * Replaces the session's data for later requests, and keeps its expiry. A refusal is 401 if there is no session, 403
   * or 503. It throws if the data does not fit a cookie.
   */
  update(req: HttpRequest, data: Data | undefined, response?: HttpResponse | Response): Promise<HttpResponse>;
  /** Ends this session everywhere, with every earlier copy of its cookie. A plain form goes to the login page. */
  logout(req: HttpRequest, response?: HttpResponse | Response): Promise<HttpResponse>;
  /** Looks one user, or all, up again on every worker, and ends their sockets and event streams. */
  invalidate(name?: string): void;
}

const DAY_SECONDS = 86_400;
const CROSS_ORIGIN: AuthResult = { outcome: 'failure', status: 403 };
const CROSS_ORIGIN_REPLY = text('This request came from a page of another origin', 403);
const HIDDEN_ORIGIN =
  'The browser sent "Origin: null", so this request cannot be told from one by another site. A form does that over ' +
  'plain HTTP if its page has "Referrer-Policy: no-referrer". Use the policy "same-origin", or HTTPS';
const HIDDEN_ORIGIN_REPLY = text(HIDDEN_ORIGIN, 403);
const NO_ACCOUNT_REPLY = text('This user has no account here, or it is locked', 403);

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

function crossOriginReply(req: RoutedRequest): HttpResponse {
  return hidesItsOrigin(req) ? HIDDEN_ORIGIN_REPLY : CROSS_ORIGIN_REPLY;
}

function failureReply({ status = 403, headers }: Failure): HttpResponse {
  return statusReply(status, headers);
}

function usualResponse(req: RoutedRequest, nextPage = '/'): HttpResponse {
  return isNavigation(req) ? redirect(nextPage, 303) : respond(204);
}

/**
 * Logins for browsers, kept in a sealed cookie. It also refuses posts and WebSockets from other sites' pages.
 * `Data` is the type of what a session carries in `req.principal.data`.
 *
 * @example
 * const session = sessionAuth({ users, secret });
 * server.post('/login', { validate: { body: Login } }, (req) => session.login(req, req.valid.body));
 * server.group('/api', { authenticator: session });
 */
export function sessionAuth<Data = unknown>(options: SessionAuthOptions): SessionAuthenticator<Data> {
  checkOptions('sessionAuth', options, SESSION_RULES);
  const { maxAgeSeconds = 7 * DAY_SECONDS, loginPage, trustedOrigins = [], cookieName = 'turnpike_session' } = options;
  const sessions = new Sessions(options, [options.secret].flat(), maxAgeSeconds * 1000);
  const cookie = new SessionCookie(cookieName);
  const challenge = `Cookie realm=${quoted(options.realm ?? DEFAULT_REALM)}`;
  const retry: AuthResult = { outcome: 'retry', challenge };
  const toLoginPage: AuthResult | undefined =
    loginPage === undefined
      ? undefined
      : {
          outcome: 'failure',
          status: 303,
          headers: { 'cache-control': 'no-store', location: redirect(loginPage).headers.get('location') },
        };
  let hasExplainedHiddenOrigin = false;

  /** A guard's refusal has no words of its own, so the log names this cause. */
  function refuseCrossOrigin(req: RoutedRequest): AuthResult {
    if (!hasExplainedHiddenOrigin && hidesItsOrigin(req)) {
      hasExplainedHiddenOrigin = true;
      warnOncePerCluster(`sessionAuth answered 403. ${HIDDEN_ORIGIN}`);
    }
    return CROSS_ORIGIN;
  }

  function judge(given: HttpRequest): Awaitable<AuthResult> {
    const req = routed(given);
    if (mayChangeState(req) && isCrossOrigin(req, trustedOrigins)) return refuseCrossOrigin(req);
    const first = cookie.firstIn(req);
    const known = first === undefined ? undefined : sessions.cached(first);
    if (known) return req.exchange.logins.note(known.result);
    const refusal = toLoginPage && isNavigation(req) ? toLoginPage : retry;
    return andThen<Verdict<Session>, AuthResult>(sessions.recognise(cookie.allIn(req)), (verdict) =>
      verdict?.outcome === 'success' ? req.exchange.logins.note(verdict.result) : (verdict ?? refusal),
    );
  }

  /** The browser is about to lose its old cookie, and with it the only way to log that session and its sockets out. */
  async function replace(req: RoutedRequest, content: CookieContent, response: HttpResponse): Promise<HttpResponse> {
    await sessions.end(cookie.allIn(req));
    return cookie.setOn(response, req, content);
  }

  async function login(
    given: HttpRequest,
    typed: { name?: unknown; password?: unknown } | null | undefined,
    response?: unknown,
  ): Promise<HttpResponse> {
    const req = routed(given);
    const own = await checkedResponse('session.login', req, response);
    if (isCrossOrigin(req, trustedOrigins)) return crossOriginReply(req);
    const credentials = usableCredentials(typed?.name, typed?.password);
    const verdict = credentials && (await sessions.userByPassword(credentials, networkOf(req.remoteAddress)));
    if (verdict === undefined) return text('The name or the password is wrong', 401, { 'www-authenticate': challenge });
    if (verdict.outcome === 'failure') return failureReply(verdict);
    return replace(req, await sessions.begin(verdict.user, undefined), own ?? usualResponse(req));
  }

  /** The origin is not checked, since a provider sends the browser here from its own site, at times with a POST. */
  async function start(given: HttpRequest, user: { name: string }, response?: unknown): Promise<HttpResponse> {
    const req = routed(given);
    const { name, data } = checkedNewcomer('session.start', user);
    const own = await checkedResponse('session.start', req, response);
    const verdict = await sessions.userByName(name);
    if (verdict === undefined) return NO_ACCOUNT_REPLY;
    if (verdict.outcome === 'failure') return failureReply(verdict);
    const content = await sessions.begin(verdict.user, data);
    cookie.checkSize('session.start', content, data);
    return replace(req, content, own ?? usualResponse(req));
  }

  async function update(given: HttpRequest, newData: unknown, response?: unknown): Promise<HttpResponse> {
    const req = routed(given);
    const data = checkedData('session.update', newData);
    const own = await checkedResponse('session.update', req, response);
    if (mayChangeState(req) && isCrossOrigin(req, trustedOrigins)) return crossOriginReply(req);
    const verdict = await sessions.recognise(cookie.allIn(req));
    if (verdict === undefined) return statusReply(401, { 'www-authenticate': challenge });
    if (verdict.outcome === 'failure') return failureReply(verdict);
    const content = await sessions.withData(verdict, data);
    cookie.checkSize('session.update', content, data);
    return cookie.setOn(own ?? usualResponse(req), req, content);
  }

  async function logout(given: HttpRequest, response?: unknown): Promise<HttpResponse> {
    const req = routed(given);
    const own = await checkedResponse('session.logout', req, response);
    if (isCrossOrigin(req, trustedOrigins)) return crossOriginReply(req);
    return replace(req, NO_SESSION, own ?? usualResponse(req, loginPage));
  }

  // Only this application can seal a cookie, so its data has the type that `start` and `update` took.
  const authenticate = withNeeds({ atOnce: ['headers'] }, judge as Authenticator<Principal & { readonly data?: Data }>);
  return asksFor({ cookieName }, Object.assign(authenticate, { login, start, update, logout, invalidate }));
}
