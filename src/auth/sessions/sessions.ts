import { hash, randomBytes } from 'node:crypto';
import { type Awaitable, atTime } from '../../base/async.js';
import { detached } from '../../base/text.js';
import { loginState } from '../../bus/login-state.js';
import type { LoginWatcher } from '../../http/exchange/logins.js';
import { Accounts, type LoginOptions } from '../users/accounts.js';
import { Attempts, type Verdict } from '../users/attempts.js';
import type { Credentials } from '../users/credentials.js';
import type { Success } from '../users/login-cache.js';
import type { FoundUser } from '../users/user-repository.js';
import { Seal, type Ticket } from './seal.js';

/** A repository that announces no changes is asked again this often, so that a change still shows within a second. */
const RECHECK_MS = 800;

interface Session {
  readonly result: Success;
  readonly ticket: Ticket;
  readonly recheckAt: number;
}

function stampOf(user: FoundUser): string {
  return hash('sha256', user.hash, 'base64url').slice(0, 22);
}

function isCurrent({ id, issuedAt, expiresAt }: Ticket, now: number): boolean {
  return now < expiresAt && !loginState.isLoggedOut(id, issuedAt);
}

function watchLogout(ticket: Ticket): LoginWatcher {
  return (onEnd) => {
    const look = (): void => void (loginState.isLoggedOut(ticket.id, ticket.issuedAt) && onEnd());
    // The logout may have come while the handler waited.
    queueMicrotask(look);
    return loginState.watchLogout(ticket.id, look);
  };
}

/** Begins, recognises and ends sessions. It knows cookies by their value alone. */
export class Sessions {
  readonly #accounts: Accounts<Session>;
  readonly #attempts: Attempts<{ readonly outcome: 'success'; readonly user: FoundUser }>;
  readonly #seal: Seal;
  readonly #maxAgeMs: number;
  readonly #trustMs: number;
  readonly #inFlight = new Map<string, Promise<Verdict<Success>>>();

  constructor(options: LoginOptions, secrets: readonly (string | Uint8Array)[], maxAgeMs: number) {
    this.#trustMs = options.users.subscribe ? Infinity : (options.cacheLifetimeMs ?? RECHECK_MS);
    this.#accounts = new Accounts(options, Math.max(RECHECK_MS, this.#trustMs));
    this.#attempts = new Attempts(this.#accounts.throttle, this.#accounts.check);
    this.#seal = new Seal(secrets);
    this.#maxAgeMs = maxAgeMs;
  }

  /** Gives the new cookie, if the credentials are right. */
  async begin(credentials: Credentials, client: string): Promise<Verdict<string>> {
    const key = this.#accounts.cache.keyOf(JSON.stringify(credentials));
    const verdict = await this.#attempts.run(key, credentials, client, (user) => ({ outcome: 'success', user }));
    if (verdict?.outcome !== 'success') return verdict;
    const { user } = verdict;
    const [id, issuedAt] = [randomBytes(16).toString('base64url'), Date.now()];
    return this.#seal.close({
      id,
      name: user.name,
      stamp: stampOf(user),
      issuedAt,
      expiresAt: issuedAt + this.#maxAgeMs,
    });
  }

  recognise(cookie: string): Awaitable<Verdict<Success>> {
    const known = this.#accounts.cache.get(cookie);
    const now = Date.now();
    if (known && !isCurrent(known.ticket, now)) return undefined;
    if (known && now < known.recheckAt) return known.result;
    const flight =
      this.#inFlight.get(cookie) ??
      this.#lookUp(cookie, known?.ticket)
        .catch((error: unknown) => this.#attempts.unavailable(error))
        .finally(() => this.#inFlight.delete(cookie));
    this.#inFlight.set(cookie, flight);
    return flight;
  }

  async end(cookie: string): Promise<void> {
    const ticket = await this.#seal.open(cookie);
    if (ticket === undefined || !isCurrent(ticket, Date.now())) return;
    loginState.announce({ kind: 'logout', id: ticket.id, issuedAt: ticket.issuedAt, expiresAt: ticket.expiresAt });
  }

  async #lookUp(cookie: string, knownTicket: Ticket | undefined): Promise<Success | undefined> {
    const sealed = knownTicket ?? (await this.#seal.open(cookie));
    if (sealed === undefined) return undefined;
    // A `maxAgeSeconds` that has been lowered holds for older cookies too.
    const ticket = { ...sealed, expiresAt: Math.min(sealed.expiresAt, sealed.issuedAt + this.#maxAgeMs) };
    const recheckAt = Date.now() + this.#trustMs;
    const holds = (user: FoundUser | undefined): boolean =>
      user !== undefined && stampOf(user) === ticket.stamp && isCurrent(ticket, Date.now());
    if (!isCurrent(ticket, Date.now())) return undefined;
    return this.#accounts.check.lookUp(ticket.name, holds, (user) => {
      const result = this.#accounts.admit(user, watchLogout(ticket), (onEnd) => atTime(ticket.expiresAt, onEnd));
      this.#accounts.cache.set(detached(cookie), { result, ticket, recheckAt });
      return result;
    });
  }
}
