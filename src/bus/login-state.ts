import type { LRUCache } from 'lru-cache';
import { revocations } from '../base/channels.js';
import { createLru } from '../base/libraries.js';
import type { LoginNews } from './contract.js';

type Failures = Extract<LoginNews, { kind: 'failures' }>;
export type Logout = Extract<LoginNews, { kind: 'logout' }>;

const MAX_CLIENTS = 10_000;
export const MAX_LOGOUTS = 100_000;
/** The id of the logout that stands for all those that had to be forgotten. */
const FORGOTTEN = '*';

interface Tally {
  readonly throttle: string;
  readonly client: string;
  readonly countsByOrigin: Map<string, number>;
  readonly endsAt: number;
}

/** Failed logins and logouts. Every process holds all of them, so that a request never waits to ask. */
class LoginState {
  /** They hear the news that begins in this process. */
  readonly forwarders = new Set<(news: LoginNews) => void>();
  readonly #logoutListeners = new Map<string, Set<() => void>>();
  readonly #origin = Math.random().toString(36).slice(2);
  readonly #lastEndByThrottle = new Map<string, number>();
  readonly #logouts = new Map<string, Logout>();
  #tallies: LRUCache<string, Tally> | undefined;
  #forgotten: Logout | undefined;

  constructor() {
    revocations.subscribe(({ name, relayed }) => relayed || this.#forward({ kind: 'revocation', name }));
  }

  hasFailures(throttle: string): boolean {
    const lastEnd = this.#lastEndByThrottle.get(throttle);
    return lastEnd !== undefined && (performance.now() < lastEnd || !this.#lastEndByThrottle.delete(throttle));
  }

  failuresOf(throttle: string, client: string): { count: number; ttlMs: number } {
    const tally = this.#tallyOf(throttle, client);
    const count = [...(tally?.countsByOrigin.values() ?? [])].reduce((sum, one) => sum + one, 0);
    return { count, ttlMs: tally ? tally.endsAt - performance.now() : 0 };
  }

  addFailure(throttle: string, client: string, windowMs: number): void {
    const tally = this.#tallyOf(throttle, client);
    const count = (tally?.countsByOrigin.get(this.#origin) ?? 0) + 1;
    const ttlMs = tally ? tally.endsAt - performance.now() : windowMs;
    this.announce({ kind: 'failures', throttle, client, origin: this.#origin, count, ttlMs });
  }

  hasLogout(id: string): boolean {
    return this.#logouts.has(id);
  }

  /** Calls back whenever this session may have been logged out. It returns a function that stops that. */
  watchLogout(id: string, listener: () => void): () => void {
    const listeners = this.#logoutListeners.get(id) ?? new Set();
    this.#logoutListeners.set(id, listeners.add(listener));
    return () => void (listeners.delete(listener) && listeners.size === 0 && this.#logoutListeners.delete(id));
  }

  isLoggedOut(id: string, issuedAt: number): boolean {
    return this.#logouts.has(id) || issuedAt <= (this.#forgotten?.issuedAt ?? 0);
  }

  announce(news: LoginNews): void {
    this.apply(news);
    this.#forward(news);
  }

  apply(news: LoginNews): void {
    if (news.kind === 'revocation') revocations.publish({ name: news.name, isDoubt: news.isDoubt, relayed: true });
    else if (news.kind === 'failures') this.#applyFailures(news);
    else this.#applyLogout(news);
  }

  logouts(): Logout[] {
    const now = Date.now();
    return [...this.#logouts.values(), ...(this.#forgotten ? [this.#forgotten] : [])].filter(
      ({ expiresAt }) => expiresAt > now,
    );
  }

  /** How many logouts outlast this Unix time. */
  countLogouts(time: number): number {
    let count = 0;
    for (const { expiresAt } of this.#logouts.values()) if (expiresAt > time) count++;
    return count;
  }

  /** All that a new process must be told. */
  snapshot(): LoginNews[] {
    const now = performance.now();
    const failures = [...(this.#tallies?.values() ?? [])].flatMap(({ throttle, client, countsByOrigin, endsAt }) =>
      [...countsByOrigin].map(
        ([origin, count]): Failures => ({ kind: 'failures', throttle, client, origin, count, ttlMs: endsAt - now }),
      ),
    );
    return [...failures.filter(({ ttlMs }) => ttlMs > 0), ...this.logouts()];
  }

  #forward(news: LoginNews): void {
    for (const forward of this.forwarders) forward(news);
  }

  #tallyOf(throttle: string, client: string): Tally | undefined {
    const tally = this.#tallies?.get(`${throttle} ${client}`);
    return tally && tally.endsAt > performance.now() ? tally : undefined;
  }

  #applyFailures({ throttle, client, origin, count, ttlMs }: Failures): void {
    const tally = this.#tallyOf(throttle, client) ?? {
      throttle,
      client,
      countsByOrigin: new Map(),
      endsAt: performance.now() + ttlMs,
    };
    tally.countsByOrigin.set(origin, Math.max(count, tally.countsByOrigin.get(origin) ?? 0));
    this.#tallies ??= createLru({ max: MAX_CLIENTS });
    this.#tallies.set(`${throttle} ${client}`, tally);
    this.#lastEndByThrottle.set(throttle, Math.max(tally.endsAt, this.#lastEndByThrottle.get(throttle) ?? 0));
  }

  #applyLogout(logout: Logout): void {
    const forgottenBefore = this.#forgotten;
    if (logout.id === FORGOTTEN) this.#forget(logout);
    else this.#logouts.set(logout.id, logout);
    if (this.#logouts.size > MAX_LOGOUTS) this.#makeRoom();
    const ids = this.#forgotten === forgottenBefore ? [logout.id] : [...this.#logoutListeners.keys()];
    for (const id of ids) for (const listener of this.#logoutListeners.get(id) ?? []) listener();
  }

  /** A logout that is forgotten must not bring its session back, so every session of that age or more ends with it. */
  #makeRoom(): void {
    const oldestFirst = [...this.#logouts.values()].sort((left, right) => left.issuedAt - right.issuedAt);
    for (const { id, expiresAt } of oldestFirst) if (expiresAt <= Date.now()) this.#logouts.delete(id);
    for (const logout of oldestFirst) {
      if (this.#logouts.size > MAX_LOGOUTS * 0.9 && this.#logouts.delete(logout.id)) this.#forget(logout);
    }
  }

  #forget({ issuedAt, expiresAt }: Logout): void {
    const earlier = this.#forgotten ?? { issuedAt, expiresAt };
    this.#forgotten = {
      kind: 'logout',
      id: FORGOTTEN,
      issuedAt: Math.max(issuedAt, earlier.issuedAt),
      expiresAt: Math.max(expiresAt, earlier.expiresAt),
    };
  }
}

/** Authenticators belong to no one server, so there is one state for the process. */
export const loginState = new LoginState();
