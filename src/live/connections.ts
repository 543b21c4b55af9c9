import { atTime, type Deferred, deferred } from '../base/async.js';
import type { Exchange } from '../http/exchange.js';
import type { LiveConnection } from '../http/host.js';
import { type LoginWatcher, loginWatchers } from '../http/login-end.js';
import type { Principal } from '../http/request.js';
import { GOING_AWAY, POLICY_VIOLATION, SERVICE_RESTART } from './close-codes.js';

const SPREAD_STEP_MS = 20;

function watcherOf(principal: Principal): LoginWatcher | undefined {
  const expiry = principal.claims?.exp;
  return (
    loginWatchers.get(principal) ?? (typeof expiry === 'number' ? (onEnd) => atTime(expiry * 1000, onEnd) : undefined)
  );
}

/** Ends the connection with its server, or with any login that let it in. It returns a function to call once it has ended. */
export function keepOpen(exchange: Exchange, connection: LiveConnection): () => void {
  if (exchange.principals === undefined && exchange.host) return exchange.host.keepOpen(connection);
  const endForLogin = (): void => connection.end(POLICY_VIOLATION, 'The login has ended');
  const releases = [
    exchange.host?.keepOpen(connection),
    ...(exchange.principals ?? []).map((who) => watcherOf(who)?.(endForLogin)),
  ];
  return () => {
    for (const release of releases) release?.();
  };
}

/** A server's WebSockets and event streams, and how they end when it stops. */
export class LiveConnections {
  readonly #open = new Set<LiveConnection>();
  /** It is set once connections may no longer stay. */
  #ending: ((connection: LiveConnection) => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #emptied: Deferred<void> | undefined;

  add(connection: LiveConnection): () => void {
    this.#open.add(connection);
    if (this.#ending) setImmediate(this.#ending, connection);
    return () => this.#remove(connection);
  }

  /** For a shutdown. */
  endNow(): void {
    clearTimeout(this.#timer);
    this.#endWith(GOING_AWAY, 'The server is shutting down');
    for (const connection of this.#open) this.#ending?.(connection);
  }

  /** For a reload. They end one after another, so that their clients do not all come back at once. */
  endLater(keepMs: number, spreadMs: number): void {
    if (this.#ending) return;
    const endSome = (stepsLeft: number): void => {
      this.#endWith(SERVICE_RESTART, 'The server has been replaced');
      const count = Math.floor(this.#open.size / stepsLeft + Math.random());
      for (const connection of [...this.#open].slice(0, count)) this.#ending?.(connection);
      if (this.#open.size > 0) this.#timer = setTimeout(endSome, SPREAD_STEP_MS, Math.max(1, stepsLeft - 1));
    };
    clearTimeout(this.#timer);
    this.#timer = setTimeout(endSome, keepMs, Math.max(1, Math.ceil(spreadMs / SPREAD_STEP_MS)));
  }

  /** Resolves when every connection has been told to end. None is waited for. */
  emptied(): Promise<void> {
    if (this.#open.size === 0) return Promise.resolve();
    this.#emptied ??= deferred();
    return this.#emptied.promise;
  }

  /** The server has closed, and may listen again. */
  reset(): void {
    clearTimeout(this.#timer);
    this.#ending = undefined;
  }

  #endWith(code: number, reason: string): void {
    this.#ending = (connection) => {
      connection.end(code, reason);
      this.#remove(connection);
    };
  }

  #remove(connection: LiveConnection): void {
    if (!this.#open.delete(connection) || this.#open.size > 0) return;
    this.#emptied?.resolve();
    this.#emptied = undefined;
  }
}
