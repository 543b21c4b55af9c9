import type { LoginWatcher } from '../../http/login-end.js';

const MAX_RECENT_REVOCATIONS = 100;

/** The names in one revocation, in NFC, or `undefined` for everyone. */
export type Revoked = ReadonlySet<string> | undefined;

export function covers(revoked: Revoked, name: string): boolean {
  return revoked?.has(name.normalize('NFC')) ?? true;
}

interface OpenLogin {
  readonly name: string;
  /** Asks the repository whether the login still holds. */
  readonly holds: () => Promise<boolean>;
  readonly end: () => void;
}

/** The logins behind open sockets and streams. They outlast the login cache, so they hear of revocations here. */
export class OpenLogins {
  readonly #open = new Set<OpenLogin>();
  /** A handler may wait for some time between its guard and opening its socket. */
  readonly #recent: Revoked[] = [];
  #revocationCount = 0;
  #rechecking: Promise<void> = Promise.resolve();

  watcherOf(name: string, holds: () => Promise<boolean>): LoginWatcher {
    const countAtLogin = this.#revocationCount;
    return (end) => {
      const login = { name, holds, end };
      const missed = this.#revocationCount - countAtLogin;
      const mayBeRevoked =
        missed > this.#recent.length ||
        (missed > 0 && this.#recent.slice(-missed).some((revoked) => covers(revoked, name)));
      this.#open.add(login);
      if (mayBeRevoked) this.#recheck([login]);
      return () => void this.#open.delete(login);
    };
  }

  /** @param isDoubt Nothing is known to have changed, so only the logins that turn out to be void end. */
  revoke(revoked: Revoked, isDoubt: boolean): void {
    this.#revocationCount++;
    if (this.#recent.push(revoked) > MAX_RECENT_REVOCATIONS) this.#recent.shift();
    const covered = [...this.#open].filter(({ name }) => covers(revoked, name));
    if (isDoubt) this.#recheck(covered);
    else for (const { end } of covered) end();
  }

  /** They are checked one at a time, so that thousands of sockets do not fall on the repository at once. */
  #recheck(logins: readonly OpenLogin[]): void {
    this.#rechecking = this.#rechecking.then(async () => {
      for (const login of logins) if (this.#open.has(login) && !(await login.holds().catch(() => false))) login.end();
    });
  }
}
