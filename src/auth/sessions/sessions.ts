import { hash, randomBytes } from 'node:crypto';
import { type Awaitable, andThen, atTime } from '../../base/async.js';
import { detached } from '../../base/text.js';
import { loginState } from '../../bus/login-state.js';
import type { LoginWatcher } from '../../http/exchange/logins.js';
import { deepFreeze } from '../frozen.js';
import { Accounts, type LoginOptions } from '../users/accounts.js';
import { Attempts, type Verdict } from '../users/attempts.js';
import type { Credentials } from '../users/credentials.js';
import type { FoundUser } from '../users/found-user.js';
import type { Success } from '../users/login-cache.js';
import { Seal, type Ticket } from './seal.js';
import type { CookieContent } from './session-cookie.js';

/** A repository that announces no changes is asked again this often, so that a change still shows within a second. */
const RECHECK_MS = 800;

/** A user for whom a session may begin. */
export interface Entitled {
  readonly outcome: 'success';
  readonly user: FoundUser;
}

/** A cookie that has been opened, and whose user has been looked up. */
export interface Session {
  readonly outcome: 'success';
  readonly result: Success;
  readonly ticket: Ticket;
  readonly recheckAt: number;
}

function entitled(user: FoundUser): Entitled {
  return { outcome: 'success', user };
}

function digestOf(text: string): string {
  return hash('sha256', text, 'base64url').slice(0, 22);
}

function stampsOf(user: FoundUser): Pick<Ticket, 'stamp' | 'recordStamp'> {
  return { stamp: digestOf(user.hash ?? ''), recordStamp: user.stamp === undefined ? undefined : digestOf(user.stamp) };
}

function hasStampsOf(user: FoundUser, ticket: Ticket): boolean {
  const { stamp, recordStamp } = stampsOf(user);
  return ticket.stamp === stamp && ticket.recordStamp === recordStamp;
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
  readonly #attempts: Attempts<Entitled>;
  readonly #seal: Seal;
  readonly #maxAgeMs: number;
  readonly #trustMs: number;
  readonly #inFlight = new Map<string, Promise<Verdict<Session>>>();

  constructor(options: LoginOptions, secrets: readonly (string | Uint8Array)[], maxAgeMs: number) {
    this.#trustMs = options.users.subscribe ? Infinity : (options.cacheLifetimeMs ?? RECHECK_MS);
    this.#accounts = new Accounts(options, Math.max(RECHECK_MS, this.#trustMs));
    this.#attempts = new Attempts(this.#accounts.throttle, this.#accounts.check);
    this.#seal = new Seal(secrets);
    this.#maxAgeMs = maxAgeMs;
  }

  userByPassword(credentials: Credentials, client: string): Promise<Verdict<Entitled>> {
    return this.#attempts.run(this.#accounts.cache.keyOf(JSON.stringify(credentials)), credentials, client, entitled);
  }

  /** For a user whom the application has verified. */
  userByName(name: string): Promise<Verdict<Entitled>> {
    return this.#accounts.check
      .lookUp(name, () => true, entitled)
      .catch((error: unknown) => this.#attempts.unavailable(error));
  }

  begin(user: FoundUser, data: unknown): Promise<CookieContent> {
    const [id, issuedAt] = [randomBytes(16).toString('base64url'), Date.now()];
    const ticket = { id, name: user.name, ...stampsOf(user), issuedAt, expiresAt: issuedAt + this.#maxAgeMs, data };
    return this.#cookieFor(ticket, issuedAt);
  }

  /** The id stays, so that one logout ends the cookies from before and after. */
  withData({ ticket }: Session, data: unknown): Promise<CookieContent> {
    return this.#cookieFor({ ...ticket, data }, Date.now());
  }

  /** The session of this cookie, if that can be told without opening it or asking the repository. */
  cached(cookie: string): Session | undefined {
    const known = this.#accounts.cache.get(cookie);
    const now = Date.now();
    return known && now < known.recheckAt && this.#isCurrent(known.ticket, now) ? known : undefined;
  }

  /** The session of the first of these cookies that has one. */
  recognise([cookie, ...others]: readonly string[]): Awaitable<Verdict<Session>> {
    if (cookie === undefined) return undefined;
    return andThen(this.#recogniseOne(cookie), (verdict) => verdict ?? this.recognise(others));
  }

  async end(cookies: readonly string[]): Promise<void> {
    for (const cookie of cookies) {
      const ticket = await this.#seal.open(cookie);
      // The sealed expiry counts here, since another machine may have a longer `maxAgeSeconds`.
      if (ticket === undefined || ticket.expiresAt <= Date.now()) continue;
      const { id, issuedAt, expiresAt } = ticket;
      if (!loginState.isLoggedOut(id, issuedAt)) loginState.announce({ kind: 'logout', id, issuedAt, expiresAt });
    }
  }

  /** A `maxAgeSeconds` that has been lowered holds for older cookies too. */
  #endOf({ issuedAt, expiresAt }: Ticket): number {
    return Math.min(expiresAt, issuedAt + this.#maxAgeMs);
  }

  #isCurrent(ticket: Ticket, now: number): boolean {
    return now < this.#endOf(ticket) && !loginState.isLoggedOut(ticket.id, ticket.issuedAt);
  }

  async #cookieFor(ticket: Ticket, now: number): Promise<CookieContent> {
    const maxAgeSeconds = Math.max(0, Math.ceil((this.#endOf(ticket) - now) / 1000));
    return { value: await this.#seal.close(ticket), maxAgeSeconds };
  }

  #recogniseOne(cookie: string): Awaitable<Verdict<Session>> {
    const known = this.#accounts.cache.get(cookie);
    const now = Date.now();
    if (known && !this.#isCurrent(known.ticket, now)) return undefined;
    if (known && now < known.recheckAt) return known;
    const flight =
      this.#inFlight.get(cookie) ??
      this.#lookUp(cookie, known?.ticket)
        .catch((error: unknown) => this.#attempts.unavailable(error))
        .finally(() => this.#inFlight.delete(cookie));
    this.#inFlight.set(cookie, flight);
    return flight;
  }

  async #lookUp(cookie: string, knownTicket: Ticket | undefined): Promise<Session | undefined> {
    const ticket = knownTicket ?? deepFreeze(await this.#seal.open(cookie));
    if (ticket === undefined || !this.#isCurrent(ticket, Date.now())) return undefined;
    const recheckAt = Date.now() + this.#trustMs;
    const holds = (user: FoundUser | undefined): boolean =>
      user !== undefined && hasStampsOf(user, ticket) && this.#isCurrent(ticket, Date.now());
    return this.#accounts.check.lookUp(ticket.name, holds, (user) => {
      const watchExpiry: LoginWatcher = (onEnd) => atTime(this.#endOf(ticket), onEnd);
      const result = this.#accounts.admit(user, ticket.data, [watchLogout(ticket), watchExpiry]);
      const session: Session = { outcome: 'success', result, ticket, recheckAt };
      this.#accounts.cache.set(detached(cookie), session);
      return session;
    });
  }
}
