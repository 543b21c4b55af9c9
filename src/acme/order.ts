// One order for one name, as RFC 8555 §7.4 lays it out.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../base/errors.js';
import { notice } from '../base/log.js';
import type { Account } from './authority.js';
import type { Store } from './store.js';
import { type Answer, jsonOf, type Problem, Refusal, retryAfterMsOf, Unreachable } from './transport.js';
import { checkIssued, type Issued, newKey, signingRequest } from './x509.js';

const FIRST_POLL_MS = 250;
const SLOWEST_POLL_MS = 5000;
const STEP_LIMIT_MS = 300_000;
const MAX_READ_TRIES = 4;

interface OrderState {
  readonly status: string;
  readonly authorizations: readonly string[];
  readonly finalize: string;
  readonly certificate?: string;
  readonly error?: Problem;
}

interface Authorization {
  readonly status: string;
  readonly challenges: readonly {
    readonly type: string;
    readonly status: string;
    readonly url: string;
    readonly token: string;
    readonly error?: Problem;
  }[];
}

/** The authority could not fetch the answer to its challenge. */
export class FailedValidation extends Refusal {}

function isHiccup(error: unknown): boolean {
  return (
    error instanceof Unreachable || (error instanceof Refusal && (error.status === 429 || (error.status ?? 0) >= 500))
  );
}

export class Order {
  readonly #name: string;
  readonly #account: Account;
  readonly #store: Store;
  readonly #signal: AbortSignal;

  constructor(name: string, account: Account, store: Store, signal: AbortSignal) {
    this.#name = name;
    this.#account = account;
    this.#store = store;
    this.#signal = signal;
  }

  async place(replaced: Issued | undefined): Promise<Issued> {
    const opened = await this.#open(this.#account.directory.renewalInfo && replaced?.renewalId);
    const url = opened.headers.location;
    if (url === undefined) throw new Error('The authority gave the order no URL');
    for (const authorization of jsonOf<OrderState>(opened).authorizations) await this.#authorize(authorization);
    const { finalize } = await this.#orderAfter(url, ['pending'], 'ready');
    const key = newKey();
    const csr = signingRequest(this.#name, key).toString('base64url');
    await this.#account.post(finalize, { csr }).catch(async (error: unknown) => {
      // If only the answer was lost, the certificate is being issued all the same.
      if (!isHiccup(error) || jsonOf<OrderState>(await this.#read(url)).status === 'ready') throw error;
    });
    const { certificate = '' } = await this.#orderAfter(url, ['ready', 'processing'], 'valid');
    const { text } = await this.#read(certificate);
    try {
      return checkIssued(this.#name, text, key);
    } catch (error) {
      throw new Error(`The authority's certificate cannot be used: ${messageOf(error)}`);
    }
  }

  async #open(replaces: string | undefined): Promise<Answer> {
    const identifiers = [{ type: 'dns', value: this.#name }];
    try {
      return await this.#account.post(this.#account.directory.newOrder, { identifiers, replaces });
    } catch (error) {
      // An authority refuses `replaces` for good if an earlier order named it, or if the certificate was another account's.
      // RFC 9773 §5 fixes no status for that, so only the two that ask for patience are left out.
      const mayPassWithout = error instanceof Refusal && error.status !== 429 && error.status !== 503;
      if (replaces && mayPassWithout) return this.#open(undefined);
      throw error;
    }
  }

  async #authorize(url: string): Promise<void> {
    const { status, challenges } = jsonOf<Authorization>(await this.#read(url));
    if (status === 'valid') return;
    const challenge = challenges.find(({ type }) => type === 'http-01');
    if (challenge === undefined) throw new Error('The authority offers no http-01 challenge');
    await this.#store.whileAnswering(challenge.token, `${challenge.token}.${this.#account.thumbprint}`, async () => {
      notice(`Waiting for the authority to check ${this.#name}`);
      if (challenge.status === 'pending') await this.#account.post(challenge.url, {});
      const outcome = await this.#pollWhile<Authorization>(url, ['pending']);
      if (outcome.status === 'valid') return;
      const problem = outcome.challenges.find(({ error }) => error)?.error;
      throw new FailedValidation(problem ?? { detail: `the authorization is ${outcome.status}` });
    });
  }

  async #orderAfter(url: string, passing: readonly string[], expected: string): Promise<OrderState> {
    const order = await this.#pollWhile<OrderState>(url, passing);
    if (order.status === expected) return order;
    throw new Refusal(order.error ?? { detail: `the order is ${order.status}` });
  }

  async #pollWhile<State extends { status: string }>(url: string, passing: readonly string[]): Promise<State> {
    const deadline = performance.now() + STEP_LIMIT_MS;
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(SLOWEST_POLL_MS, pauseMs * 2)) {
      const answer = await this.#read(url);
      const state = jsonOf<State>(answer);
      if (!passing.includes(state.status)) return state;
      const waitMs = Math.max(pauseMs, retryAfterMsOf(answer) ?? 0);
      const leftMs = deadline - performance.now();
      if (leftMs <= 0) throw new Refusal({ detail: `${url} is still ${state.status}` }, answer);
      await sleep(Math.min(waitMs, leftMs), undefined, { signal: this.#signal });
    }
  }

  /** A read is repeated after a hiccup, since giving up could throw away a certificate that counts against the limits. */
  async #read(url: string): Promise<Answer> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#account.post(url);
      } catch (error) {
        const waitMs = (error instanceof Refusal && error.retryAfterMs) || FIRST_POLL_MS * 4 ** (tries - 1);
        if (!isHiccup(error) || tries === MAX_READ_TRIES || waitMs > STEP_LIMIT_MS) throw error;
        await sleep(waitMs, undefined, { signal: this.#signal });
      }
    }
  }
}
