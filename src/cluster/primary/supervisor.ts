import { finishesWithin, ignore } from '../../base/async.js';
import { invalidState, messageOf, TurnpikeError } from '../../base/errors.js';
import { log } from '../../base/log.js';
import type { Hub } from '../../bus/hub.js';
import { SHUTDOWN_IDLE_MS } from '../../server/lifecycle/options.js';
import type { WorkerConfig } from '../messages.js';
import { Totals } from '../metrics/totals.js';
import type { ModuleWatcher } from './module-watcher.js';
import type { WorkerProcess } from './worker-process.js';
import { Workers } from './workers.js';

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 10_000;
/** A worker that lived this long resets its slot's count of failures. */
const STABLE_MS = 10_000;
/** A reload waits this much longer than the engine's idle timeout, so it closes no connection that would have stayed open. */
const IDLE_MARGIN_MS = 1000;
const MAX_DRAINING_GENERATIONS = 8;
const FIRST_SECOND_MS = 1000;

/** A place for one serving worker. */
interface Slot {
  worker: WorkerProcess;
  failures: number;
  /** The timer that starts a new worker, so that a reload or a shutdown can cancel it. */
  restartTimer: NodeJS.Timeout | undefined;
}

/** Reasons of several lines (a stack) keep them, as details. */
export function logStartFailure(headline: string, error: unknown): void {
  const [first, ...rest] = messageOf(error).split('\n');
  log.error(`${headline}: ${first}`, ...rest);
}

/** New code often fails just after it listens, when it first reaches for its database. */
async function watchFirstSecond(workers: readonly WorkerProcess[]): Promise<void> {
  const failure = Promise.race(workers.map((worker) => worker.unfit));
  if (!(await finishesWithin(FIRST_SECOND_MS, failure))) return;
  throw new TurnpikeError('TURNPIKE_START_FAILED', `A new worker ${await failure} just after it began to listen`);
}

/** Keeps a worker in every slot, and replaces them all on a reload. */
export class Supervisor {
  readonly totals = new Totals();
  readonly #config: WorkerConfig;
  readonly #workers: Workers;
  readonly #draining = new Set<WorkerProcess>();
  #slots: Slot[] = [];
  #lastReload: Promise<void> = Promise.resolve();
  #queuedReload: Promise<void> | undefined;
  #stopping: Promise<void> | undefined;

  constructor(config: WorkerConfig, hub: Hub, watcher: ModuleWatcher | undefined) {
    this.#config = config;
    this.#workers = new Workers(config, this.totals, hub, watcher);
  }

  get workers(): readonly WorkerProcess[] {
    return [...this.#workers.living];
  }

  get engineName(): string {
    return this.#slots[0]?.worker.engine?.name ?? '';
  }

  get isStopping(): boolean {
    return this.#stopping !== undefined;
  }

  get isReady(): boolean {
    return !this.isStopping && this.#slots.some(({ worker }) => worker.isAccepting);
  }

  /** False once no worker has served for as long as one may take to start. A restart of the whole is then due. */
  get isHealthy(): boolean {
    const since = performance.now() - this.#config.startTimeoutMs;
    return this.#slots.length === 0 || this.#slots.some(({ worker }) => worker.isAccepting || worker.servedAt > since);
  }

  /** Starts a new generation. Calls that overlap wait their turn; those that wait together share one. */
  reload(): Promise<void> {
    if (this.#queuedReload) return this.#queuedReload;
    const change = this.#lastReload.then(() => {
      this.#queuedReload = undefined;
      const isFirst = this.#slots.length === 0;
      const replacing = this.#replaceAll();
      if (!isFirst)
        replacing.then(
          () => this.totals.reloads.success++,
          () => this.totals.reloads.failure++,
        );
      return replacing;
    });
    this.#queuedReload = change;
    this.#lastReload = change.catch(ignore);
    return change;
  }

  stop(graceMs: number): Promise<void> {
    this.#stopping ??= this.#drainAll(graceMs);
    return this.#stopping;
  }

  async #drainAll(graceMs: number): Promise<void> {
    this.#swapSlots([]);
    await Promise.all(this.workers.map((worker) => worker.drain(graceMs, SHUTDOWN_IDLE_MS)));
    this.#workers.close();
  }

  /** All of the new workers listen before any old one stops, so a failure leaves the old ones as they were. */
  async #replaceAll(): Promise<void> {
    this.#refuseIfStopping();
    const fresh: WorkerProcess[] = [];
    try {
      while (fresh.length < this.#config.workers) fresh.push(this.#workers.start(fresh.length));
      await Promise.all(fresh.map((worker) => worker.listening));
      if (this.#slots.length > 0 && !this.#config.isWatching) await watchFirstSecond(fresh);
      this.#refuseIfStopping();
    } catch (error) {
      await this.#drain(fresh);
      throw error;
    }
    const old = this.#swapSlots(fresh.map((worker) => ({ worker, failures: 0, restartTimer: undefined })));
    for (const worker of fresh) this.#watch(worker);
    await this.#drain(old.map(({ worker }) => worker));
  }

  #refuseIfStopping(): void {
    if (this.isStopping) throw invalidState('The cluster is closing');
  }

  #swapSlots(slots: Slot[]): Slot[] {
    const old = this.#slots;
    this.#slots = slots;
    for (const { restartTimer } of old) clearTimeout(restartTimer);
    return old;
  }

  /** All stop accepting before any drains: a client sent away by one must not land in the queue of another that is closing. */
  async #drain(workers: readonly WorkerProcess[]): Promise<void> {
    await Promise.all(workers.map((worker) => worker.stopAccepting()));
    if (this.isStopping) return;
    for (const worker of workers) {
      this.#draining.add(worker);
      // A developer's browser must not get the old code over a connection that it kept.
      const idleMs = this.#config.isWatching ? 0 : (worker.engine?.idleTimeoutMs ?? 0) + IDLE_MARGIN_MS;
      void worker.drain(this.#config.reloadGraceMs, idleMs, true).then(() => this.#draining.delete(worker));
    }
    // Endless streams could otherwise keep a generation alive for every reload.
    for (const oldest of [...this.#draining].slice(0, -MAX_DRAINING_GENERATIONS * this.#config.workers)) {
      this.#draining.delete(oldest);
      void oldest.drain(this.#config.graceMs, SHUTDOWN_IDLE_MS, true);
    }
  }

  #watch(worker: WorkerProcess): void {
    void worker.unfit.then((why) => this.#replace(worker, why));
  }

  #replace(worker: WorkerProcess, why: string): void {
    const slot = this.#slots.find((candidate) => candidate.worker === worker);
    if (slot === undefined) return;
    if (performance.now() - worker.startedAt > STABLE_MS) slot.failures = 0;
    log.warn(`Worker ${worker.pid} ${why}; a new one starts in ${this.#scheduleRestart(slot)} ms`);
  }

  #scheduleRestart(slot: Slot): number {
    const delayMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** slot.failures++);
    slot.restartTimer = setTimeout(() => void this.#restart(slot), delayMs);
    return delayMs;
  }

  async #restart(slot: Slot): Promise<void> {
    this.totals.restarts++;
    let fresh: WorkerProcess;
    try {
      fresh = this.#workers.start(slot.worker.number);
      await fresh.listening;
    } catch (error) {
      if (this.#slots.includes(slot))
        logStartFailure(`A new worker failed; the next starts in ${this.#scheduleRestart(slot)} ms`, error);
      return;
    }
    // A reload may have filled the slot meanwhile.
    if (!this.#slots.includes(slot)) return this.#drain([fresh]);
    const old = slot.worker;
    slot.worker = fresh;
    this.#watch(fresh);
    await this.#drain([old]);
  }
}
