import { setTimeout as sleep } from 'node:timers/promises';
import type { Awaitable } from '../../base/async.js';
import { codeOf } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { clientOf } from '../../http/client-network.js';
import type { AuthResult } from '../../http/contracts.js';
import { quoted } from '../../http/headers.js';
import { loginWatchers } from '../../http/login-end.js';
import type { HttpRequest } from '../../http/request.js';
import { type Credentials, parseBasic } from '../basic/basic-credentials.js';
import type { Login, LoginCache } from './login-cache.js';
import type { FoundUser, PasswordCheck } from './password-check.js';
import type { Throttle } from './throttle.js';

const MAX_CLIENTS_PER_LOGIN = 32;
/** A flood waits for each refusal, so a short delay keeps it from taking the event loop's time. */
const REFUSAL_DELAY_MS = 100;
const ERROR_LOG_INTERVAL_MS = 1000;
const UNAVAILABLE: AuthResult = { outcome: 'failure', status: 503, headers: { 'retry-after': 1 } };

function tooManyAttempts(seconds: number): AuthResult {
  return { outcome: 'failure', status: 429, headers: { 'retry-after': seconds } };
}

function noteClient(login: Login | undefined, client: string): void {
  if (login && login.clients.size < MAX_CLIENTS_PER_LOGIN) login.clients.add(client);
}

/** One request's way through the cache, the throttle and the password check. */
export class Logins {
  readonly #realm: string;
  readonly #retry: AuthResult;
  readonly #cache: LoginCache;
  readonly #throttle: Throttle;
  readonly #check: PasswordCheck;
  readonly #inFlight = new Map<string, Promise<AuthResult>>();
  #quietUntil = 0;

  constructor(realm: string, cache: LoginCache, throttle: Throttle, check: PasswordCheck) {
    this.#realm = realm;
    this.#retry = { outcome: 'retry', challenge: `Basic realm=${quoted(realm)}, charset="UTF-8"` };
    this.#cache = cache;
    this.#throttle = throttle;
    this.#check = check;
  }

  authenticate(req: HttpRequest, authorization: string): Awaitable<AuthResult> {
    // Under `anyOf`, other schemes pass through here, and should not pay for a digest.
    if (authorization.charAt(1).toLowerCase() !== 'a') return this.#retry;
    const key = this.#cache.keyOf(authorization);
    const cached = this.#cache.get(key);
    if (cached && this.#throttle.isCalm) return cached.result;

    // To a throttled client the cache would be a way to try passwords at full speed.
    const client = clientOf(req.remoteAddress);
    if (cached && (cached.clients.has(client) || !this.#throttle.isSuspect(client))) {
      noteClient(cached, client);
      return cached.result;
    }
    const credentials = parseBasic(authorization);
    return credentials ? this.#logIn(key, credentials, client) : this.#retry;
  }

  async #logIn(key: string, credentials: Credentials, client: string): Promise<AuthResult> {
    const blockedSeconds = this.#throttle.blockedSeconds(client);
    const result = blockedSeconds > 0 ? tooManyAttempts(blockedSeconds) : await this.#shared(key, credentials, client);
    if (result.outcome === 'failure' && result.status === 429) await sleep(REFUSAL_DELAY_MS);
    if (result.outcome === 'success') noteClient(this.#cache.get(key), client);
    return result;
  }

  /** A page's many requests with the same credentials share one hash, and count as one attempt. */
  #shared(key: string, credentials: Credentials, client: string): Promise<AuthResult> {
    let flight = this.#inFlight.get(key);
    if (flight === undefined) {
      flight = this.#throttle
        .inTurn(client, () => this.#attempt(key, credentials, client))
        .then((result) => result ?? tooManyAttempts(1))
        .finally(() => this.#inFlight.delete(key));
      this.#inFlight.set(key, flight);
    }
    return flight;
  }

  async #attempt(key: string, credentials: Credentials, client: string): Promise<AuthResult> {
    const blockedSeconds = this.#throttle.blockedSeconds(client);
    if (blockedSeconds > 0) return tooManyAttempts(blockedSeconds);
    try {
      const login = await this.#check.run(credentials, (user) => this.#remember(key, user));
      if (login) return login.result;
      this.#throttle.record(client, 'failed');
      return this.#retry;
    } catch (error) {
      this.#throttle.record(client, 'unchecked');
      if (codeOf(error) !== 'TURNPIKE_POOL_FULL' && performance.now() > this.#quietUntil) {
        this.#quietUntil = performance.now() + ERROR_LOG_INTERVAL_MS;
        log.error('A login could not be checked', error);
      }
      return UNAVAILABLE;
    }
  }

  #remember(key: string, user: FoundUser): Login {
    const { name, roles } = user;
    // Frozen, since every request of this login gets the same object.
    const principal = Object.freeze({ name, realm: this.#realm, roles: Object.freeze(roles) });
    loginWatchers.set(principal, this.#check.watcherOf(user));
    const login: Login = {
      result: { outcome: 'success', principal },
      clients: this.#cache.get(key)?.clients ?? new Set(),
    };
    this.#cache.set(key, login);
    return login;
  }
}
