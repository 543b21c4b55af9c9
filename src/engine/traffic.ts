import { AsyncResource } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '../base/log.js';
import { discountStall } from './awake-clock.js';
import type { DrainOptions, Service } from './contract.js';

/** How often timeouts are checked. It is well under 8 s, after which uWebSockets.js may cut a socket that no tick kept alive. */
const TICK_MS = 1000;
const DRAIN_POLL_MS = 5;
const FAREWELL_MS = 100;

/** Anything with a timeout: an exchange, a connection, an HTTP/2 session or a WebSocket. */
export interface Watched {
  tick(): void;
}

/** What the exchanges of one listener share: their settings, their counts, and one timer for all their timeouts. */
export class Traffic {
  readonly service: Service;
  readonly isEncrypted: boolean;
  /** What every `AsyncLocalStorage` held when the server began to listen. Each request starts from this. */
  readonly asyncContext = new AsyncResource('TurnpikeListener');
  isDraining = false;
  /** Connections that speak HTTP, and those that have become WebSockets. */
  connections = 0;
  sockets = 0;
  /** When the server last sent a close frame. */
  lastFarewellAt = -Infinity;
  /** Exchanges that were not answered at once, and are not over yet. */
  pending = 0;
  /** Responses that began while draining. */
  lateResponses = 0;
  readonly #watched = new Set<Watched>();
  #timer: NodeJS.Timeout | undefined;

  constructor(service: Service, isEncrypted: boolean) {
    this.service = service;
    this.isEncrypted = isEncrypted;
  }

  watch(exchange: Watched): void {
    this.#watched.add(exchange);
    // The timer serves every exchange, so it must not keep the context of the one that happens to start it.
    if (this.#timer === undefined) this.asyncContext.runInAsyncScope(this.#tickLater, this);
  }

  unwatch(exchange: Watched): void {
    this.#watched.delete(exchange);
  }

  /** Resolves when every connection has closed or has been idle for long enough, or the grace period is over. */
  async drain({ graceMs, idleMs, live }: DrainOptions, liveEnded: () => Promise<void>): Promise<void> {
    this.isDraining = true;
    let idleSince = performance.now();
    const deadline = idleSince + graceMs;
    while (this.connections > 0 && performance.now() < Math.min(deadline, idleSince + idleMs)) {
      const responsesBefore = this.lateResponses;
      await sleep(DRAIN_POLL_MS);
      if (this.pending > 0 || this.lateResponses > responsesBefore) idleSince = performance.now();
    }
    await liveEnded();
    // An idle connection may have sent a request meanwhile.
    while (this.pending > 0 && performance.now() < deadline) await sleep(DRAIN_POLL_MS);
    // Close frames and last chunks get a moment to arrive. A peer that stays silent is not waited for.
    if (performance.now() - this.lastFarewellAt < FAREWELL_MS || (this.pending > 0 && live)) await sleep(FAREWELL_MS);
    if (this.pending > 0 && graceMs > 0) log.warn(`The grace period is over; requests cut off: ${this.pending}`);
  }

  #tickLater(): void {
    const delayMs = Math.min(TICK_MS, this.service.sendTimeoutMs / 2);
    const dueAt = performance.now() + delayMs;
    this.#timer = setTimeout(() => this.#tick(dueAt), delayMs).unref();
  }

  #tick(dueAt: number): void {
    discountStall(dueAt);
    for (const exchange of this.#watched) exchange.tick();
    if (this.#watched.size > 0) this.#tickLater();
    else this.#timer = undefined;
  }
}
