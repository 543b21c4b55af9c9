import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.js';
import { log } from '../../base/log.js';
import type { AuthResult } from '../../http/contracts.js';
import type { Credentials } from './credentials.js';
import type { FoundUser } from './found-user.js';
import type { PasswordCheck } from './password-check.js';
import type { Throttle } from './throttle.js';

export type Failure = Extract<AuthResult, { outcome: 'failure' }>;
/** It is `undefined` for a wrong name or password. */
export type Verdict<Accepted> = Accepted | Failure | undefined;

/** A flood waits for each refusal, so a short delay keeps it from taking the event loop's time. */
const REFUSAL_DELAY_MS = 100;
const ERROR_LOG_INTERVAL_MS = 1000;

function tooManyAttempts(seconds: number): Failure {
  return { outcome: 'failure', status: 429, headers: { 'retry-after': seconds } };
}

/** Takes a password through the throttle to its check. Every scheme that asks for a password goes this way. */
export class Attempts<Accepted extends { readonly outcome: 'success' }> {
  readonly #throttle: Throttle;
  readonly #check: PasswordCheck;
  readonly #inFlight = new Map<string, Promise<Verdict<Accepted>>>();
  #quietUntil = 0;

  constructor(throttle: Throttle, check: PasswordCheck) {
    this.#throttle = throttle;
    this.#check = check;
  }

  /** @param key Stands for the credentials. A page's many requests with one key share one hash, and count as one attempt. */
  async run(
    key: string,
    credentials: Credentials,
    client: string,
    accept: (user: FoundUser) => Accepted,
  ): Promise<Verdict<Accepted>> {
    const blockedSeconds = this.#throttle.blockedSeconds(client);
    const verdict =
      blockedSeconds > 0 ? tooManyAttempts(blockedSeconds) : await this.#shared(key, credentials, client, accept);
    if (verdict?.outcome === 'failure' && verdict.status === 429) await sleep(REFUSAL_DELAY_MS);
    return verdict;
  }

  /** The answer when the repository or the pool has failed. */
  unavailable(error: unknown): Failure {
    if (codeOf(error) !== 'TURNPIKE_POOL_FULL' && performance.now() > this.#quietUntil) {
      this.#quietUntil = performance.now() + ERROR_LOG_INTERVAL_MS;
      log.error('A login could not be checked', error);
    }
    return { outcome: 'failure', status: 503, headers: { 'retry-after': 1 } };
  }

  #shared(
    key: string,
    credentials: Credentials,
    client: string,
    accept: (user: FoundUser) => Accepted,
  ): Promise<Verdict<Accepted>> {
    let flight = this.#inFlight.get(key);
    if (flight === undefined) {
      flight = this.#throttle
        .inTurn(client, async () => [await this.#attempt(credentials, client, accept)])
        .then((turn) => (turn ? turn[0] : tooManyAttempts(1)))
        .finally(() => this.#inFlight.delete(key));
      this.#inFlight.set(key, flight);
    }
    return flight;
  }

  async #attempt(
    credentials: Credentials,
    client: string,
    accept: (user: FoundUser) => Accepted,
  ): Promise<Verdict<Accepted>> {
    const blockedSeconds = this.#throttle.blockedSeconds(client);
    if (blockedSeconds > 0) return tooManyAttempts(blockedSeconds);
    try {
      const accepted = await this.#check.run(credentials, accept);
      if (accepted === undefined) this.#throttle.record(client, 'failed');
      return accepted;
    } catch (error) {
      this.#throttle.record(client, 'unchecked');
      return this.unavailable(error);
    }
  }
}
