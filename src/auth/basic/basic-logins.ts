import { networkOf } from '../../base/addresses.js';
import type { Awaitable } from '../../base/async.js';
import type { AuthResult } from '../../http/contracts.js';
import { quoted } from '../../http/headers/headers.js';
import type { HttpRequest } from '../../http/request/request.js';
import { Accounts, type LoginOptions } from '../users/accounts.js';
import { Attempts } from '../users/attempts.js';
import type { Credentials } from '../users/credentials.js';
import type { FoundUser } from '../users/found-user.js';
import type { Success } from '../users/login-cache.js';
import { parseBasic } from './basic-credentials.js';

const MAX_CLIENTS_PER_LOGIN = 32;

interface Login {
  readonly result: Success;
  /** The clients that have proved this login. */
  readonly clients: Set<string>;
}

function noteClient(login: Login | undefined, client: string): void {
  if (login && login.clients.size < MAX_CLIENTS_PER_LOGIN) login.clients.add(client);
}

/** One request's way through the cache, the throttle and the password check. */
export class BasicLogins {
  readonly #accounts: Accounts<Login>;
  readonly #attempts: Attempts<Success>;
  readonly #retry: AuthResult;

  constructor(options: LoginOptions) {
    this.#accounts = new Accounts(options);
    this.#attempts = new Attempts(this.#accounts.throttle, this.#accounts.check);
    this.#retry = { outcome: 'retry', challenge: `Basic realm=${quoted(this.#accounts.realm)}, charset="UTF-8"` };
  }

  authenticate(req: HttpRequest, authorization: string): Awaitable<AuthResult> {
    // Under `anyOf`, other schemes pass through here, and should not pay for a digest.
    if (authorization.charAt(1).toLowerCase() !== 'a') return this.#retry;
    const { cache, throttle } = this.#accounts;
    const key = cache.keyOf(authorization);
    const cached = cache.get(key);
    if (cached && throttle.isCalm) return cached.result;

    // To a throttled client the cache would be a way to try passwords at full speed.
    const client = networkOf(req.remoteAddress);
    if (cached && (cached.clients.has(client) || !throttle.isSuspect(client))) {
      noteClient(cached, client);
      return cached.result;
    }
    const credentials = parseBasic(authorization);
    return credentials ? this.#logIn(key, credentials, client) : this.#retry;
  }

  async check(req: HttpRequest, credentials: Credentials | undefined): Promise<AuthResult> {
    if (credentials === undefined) return this.#retry;
    const key = this.#accounts.cache.keyOf(JSON.stringify(credentials));
    const admit = (user: FoundUser): Success => this.#accounts.admit(user);
    return (await this.#attempts.run(key, credentials, networkOf(req.remoteAddress), admit)) ?? this.#retry;
  }

  async #logIn(key: string, credentials: Credentials, client: string): Promise<AuthResult> {
    const result = await this.#attempts.run(key, credentials, client, (user) => this.#remember(key, user));
    if (result?.outcome === 'success') noteClient(this.#accounts.cache.get(key), client);
    return result ?? this.#retry;
  }

  #remember(key: string, user: FoundUser): Success {
    const { cache } = this.#accounts;
    const result = this.#accounts.admit(user);
    cache.set(key, { result, clients: cache.get(key)?.clients ?? new Set() });
    return result;
  }
}
