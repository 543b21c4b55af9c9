import { log } from '../../base/log.js';
import { type Logout, loginState, MAX_LOGOUTS } from '../login-state.js';
import { type Ask, type Command, EVERYONE, type Format } from './format.js';

const LOGOUTS_PER_BATCH = 500;
/** Redis walks the whole set to answer a check, so it is not asked in every round. */
const CHECK_INTERVAL_MS = 2000;
/** Expired logouts stay this long, or a machine whose clock is behind would find them missing. */
const CLOCK_SLACK_MS = 60_000;

export function readCommand({ logoutsKey }: Format, now = Date.now()): Command {
  return ['ZRANGEBYSCORE', logoutsKey, `(${now}`, '+inf'];
}

export function trimCommands({ logoutsKey }: Format): Command[] {
  return [
    ['ZREMRANGEBYSCORE', logoutsKey, '-inf', String(Date.now() - CLOCK_SLACK_MS)],
    // A machine that reads this many forgets the oldest in the safe way, and with them those that are dropped here.
    ['ZREMRANGEBYRANK', logoutsKey, '0', String(-2 * MAX_LOGOUTS)],
  ];
}

/** Keeps every logout that this machine knows in Redis, where a machine that starts will find it. */
export class StoredLogouts {
  readonly #format: Format;
  readonly #ask: Ask;
  readonly #hear: (json: string) => void;
  /** Logouts that have yet to be both stored and announced, by their id. */
  readonly #waiting = new Map<string, Logout>();
  #hasOverflowed = false;
  #checkedAt = 0;

  /** @param hear Takes a logout that was found in Redis. */
  constructor(format: Format, ask: Ask, hear: (json: string) => void) {
    this.#format = format;
    this.#ask = ask;
    this.#hear = hear;
  }

  /** Running machines are told at once, even if Redis is too full to store it. */
  async add(logout: Logout): Promise<void> {
    const results = await Promise.all([this.#store([logout]), this.#announce(logout)]);
    if (results.includes(false)) this.#keep(logout);
  }

  /** Either side may hold logouts that the other has missed or lost. It tells how many Redis lacks. */
  exchange(stored: readonly string[]): number {
    const unknown = new Set(stored);
    const missing = loginState.logouts().filter((logout) => !unknown.delete(JSON.stringify(logout)));
    for (const logout of missing) this.#keep(logout);
    for (const json of unknown) this.#hear(json);
    return missing.length;
  }

  /** Stores what Redis has refused, or has lost. */
  async catchUp(): Promise<void> {
    if (this.#waiting.size === 0) await this.#lookForMissing();
    // Each batch waits for the one before, since all of them at once would make Redis seem stuck.
    const logouts = [...this.#waiting.values()];
    while (logouts.length > 0) {
      const batch = logouts.splice(0, LOGOUTS_PER_BATCH);
      if (!(await this.#store(batch))) return;
      // A machine may have started while these were missing.
      if ((await Promise.all(batch.map((logout) => this.#announce(logout)))).includes(false)) return;
      for (const { id } of batch) this.#waiting.delete(id);
    }
  }

  #keep(logout: Logout): void {
    if (this.#waiting.size <= MAX_LOGOUTS) this.#waiting.set(logout.id, logout);
    else this.#hasOverflowed = true;
  }

  async #lookForMissing(): Promise<void> {
    if (!this.#hasOverflowed && !(await this.#hasTooFew())) return;
    const stored = await this.#ask<string[]>(readCommand(this.#format));
    if (stored === undefined) return;
    this.#hasOverflowed = false;
    const count = this.exchange(stored);
    if (count > 0) log.warn(`Redis lacks ${count} of the logouts, as after an eviction or a flush. Storing them again`);
  }

  /** That the set exists proves nothing, since the first logout after a flush makes it anew. */
  async #hasTooFew(): Promise<boolean> {
    if (performance.now() - this.#checkedAt < CHECK_INTERVAL_MS) return false;
    this.#checkedAt = performance.now();
    const now = Date.now();
    const count = loginState.countLogouts(now);
    if (count === 0) return false;
    // ZCOUNT would say the same, but an ACL that was written for an earlier release does not allow it.
    const last = await this.#ask<string[]>([...readCommand(this.#format, now), 'LIMIT', String(count - 1), '1']);
    return last?.length === 0;
  }

  async #store(logouts: readonly Logout[]): Promise<boolean> {
    const entries = logouts.flatMap((logout) => [String(logout.expiresAt), JSON.stringify(logout)]);
    const commands = [['ZADD', this.#format.logoutsKey, ...entries], ...trimCommands(this.#format)];
    const [added] = await Promise.all(commands.map((command) => this.#ask(command)));
    return added !== undefined;
  }

  async #announce(logout: Logout): Promise<boolean> {
    return (await this.#ask(this.#format.publish(EVERYONE, JSON.stringify(logout)))) !== undefined;
  }
}
