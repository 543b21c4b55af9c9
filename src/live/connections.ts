import { type Deferred, deferred } from '../base/async.js';
import type { LiveConnection } from '../http/exchange/server-context.js';
import { GOING_AWAY, SERVICE_RESTART } from '../http/websocket/close-codes.js';

const SPREAD_STEP_MS = 20;

/** A server's WebSockets and event streams, and how they end when it stops. */
export class LiveConnections {
  /** Those that have not been told to end. */
  readonly #open = new Set<LiveConnection>();
  /** It also counts those whose handlers are still at work. */
  #unfinishedCount = 0;
  /** It is set once connections may no longer stay. */
  #ending: ((connection: LiveConnection) => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #deadlines: NodeJS.Timeout[] = [];
  #isOverdue = false;
  #finished: Deferred<void> | undefined;

  /** Returns a function to call once, when the connection has ended and its handlers are done. */
  add(connection: LiveConnection): () => void {
    this.#open.add(connection);
    this.#unfinishedCount++;
    if (this.#ending) setImmediate(this.#ending, connection);
    return () => {
      this.#open.delete(connection);
      if (--this.#unfinishedCount === 0) this.#stopWaiting();
    };
  }

  /** For a shutdown. Their handlers then have `graceMs` to finish. */
  endNow(graceMs: number): void {
    clearTimeout(this.#timer);
    this.#giveUpAfter(graceMs);
    this.#endWith(GOING_AWAY, 'The server is shutting down');
    for (const connection of this.#open) this.#ending?.(connection);
  }

  /** For a reload. They end one after another, so that their clients do not all come back at once. */
  endLater(keepMs: number, spreadMs: number): void {
    if (this.#ending) return;
    const endSome = (stepsLeft: number): void => {
      const count = Math.floor(this.#open.size / stepsLeft + Math.random());
      for (const connection of [...this.#open].slice(0, count)) this.#ending?.(connection);
      if (this.#open.size > 0) this.#timer = setTimeout(endSome, SPREAD_STEP_MS, Math.max(1, stepsLeft - 1));
      // The handlers of the last one get as long again to finish.
      else this.#giveUpAfter(spreadMs);
    };
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#endWith(SERVICE_RESTART, 'The server has been replaced');
      endSome(Math.max(1, Math.ceil(spreadMs / SPREAD_STEP_MS)));
    }, keepMs);
  }

  /** Resolves when every connection has ended and its handlers are done, or their time is up. No peer is waited for. */
  finished(): Promise<void> {
    if (this.#unfinishedCount === 0 || this.#isOverdue) return Promise.resolve();
    this.#finished ??= deferred();
    return this.#finished.promise;
  }

  /** The server has closed, and may listen again. */
  reset(): void {
    for (const timer of [this.#timer, ...this.#deadlines]) clearTimeout(timer);
    this.#deadlines = [];
    this.#ending = undefined;
    this.#isOverdue = false;
  }

  #endWith(code: number, reason: string): void {
    this.#ending = (connection) => {
      this.#open.delete(connection);
      connection.end(code, reason);
    };
  }

  #giveUpAfter(delayMs: number): void {
    const giveUp = (): void => {
      this.#isOverdue = true;
      this.#stopWaiting();
    };
    this.#deadlines.push(setTimeout(giveUp, delayMs));
  }

  #stopWaiting(): void {
    this.#finished?.resolve();
    this.#finished = undefined;
  }
}
