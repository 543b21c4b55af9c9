import { setTimeout as sleep } from 'node:timers/promises';
import type { LoginWatcher } from '../../http/exchange/logins.js';
import { type FoundUser, isUnchanged } from './found-user.js';

const MAX_RECENT_REVOCATIONS = 100;

/** The names in one revocation, in NFC, or `undefined` for everyone. */
export type Revoked = ReadonlySet<string> | undefined;

export function covers(revoked: Revoked, name: string): boolean {
  return revoked?.has(name.normalize('NFC')) ?? true;
}

interface OpenLogin {
  readonly user: FoundUser;
  readonly end: () => void;
}

/** The logins behind open sockets and streams. They outlast the login cache, so they hear of revocations here. */
export class OpenLogins {
  readonly #find: (name: string) => Promise<FoundUser | undefined>;
  readonly #pollMs: number;
  readonly #open = new Set<OpenLogin>();
  /** A handler may wait for some time between its guard and opening its socket. */
  readonly #recent: Revoked[] = [];
  #revocationCount = 0;
  #rechecking: Promise<void> = Promise.resolve();
  #isPolling = false;

  /** @param pollMs How often to ask about users who have a socket open. It is `Infinity` for never. */
  constructor(find: (name: string) => Promise<FoundUser | undefined>, pollMs: number) {
    this.#find = find;
    this.#pollMs = pollMs;
  }

  /** The login ends when the user is revoked, or turns out to have changed. */
  watcherOf(user: FoundUser): LoginWatcher {
    const countAtLogin = this.#revocationCount;
    return (end) => {
      const login = { user, end };
      const missed = this.#revocationCount - countAtLogin;
      const mayBeRevoked =
        missed > this.#recent.length ||
        (missed > 0 && this.#recent.slice(-missed).some((revoked) => covers(revoked, user.name)));
      this.#open.add(login);
      if (mayBeRevoked) this.#recheck([login]);
      if (!this.#isPolling && this.#pollMs !== Infinity) void this.#poll();
      return () => void this.#open.delete(login);
    };
  }

  /** @param isDoubt Nothing is known to have changed, so only the logins that turn out to be void end. */
  revoke(revoked: Revoked, isDoubt: boolean): void {
    this.#revocationCount++;
    if (this.#recent.push(revoked) > MAX_RECENT_REVOCATIONS) this.#recent.shift();
    const covered = [...this.#open].filter(({ user }) => covers(revoked, user.name));
    if (isDoubt) this.#recheck(covered);
    else for (const { end } of covered) end();
  }

  #recheck(logins: readonly OpenLogin[]): void {
    this.#rechecking = this.#rechecking.then(() => this.#endChanged(logins, 'end'));
  }

  /** Nothing suggests a change here, so a repository that fails for a moment closes nobody's socket. */
  async #poll(): Promise<void> {
    this.#isPolling = true;
    while (this.#open.size > 0) {
      await sleep(this.#pollMs, undefined, { ref: false });
      await this.#endChanged([...this.#open], 'keep');
    }
    this.#isPolling = false;
  }

  /** Each user is looked up once, and one at a time, so that thousands of sockets do not fall on the repository at once. */
  async #endChanged(logins: readonly OpenLogin[], onFailure: 'end' | 'keep'): Promise<void> {
    const byName = new Map<string, OpenLogin[]>();
    for (const login of logins) if (!byName.get(login.user.name)?.push(login)) byName.set(login.user.name, [login]);
    for (const [name, ofUser] of byName) {
      if (!ofUser.some((login) => this.#open.has(login))) continue;
      const now = await this.#find(name).catch(() => 'failed' as const);
      for (const { user, end } of ofUser) if (now === 'failed' ? onFailure === 'end' : !isUnchanged(user, now)) end();
    }
  }
}
