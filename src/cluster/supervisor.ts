import { finishesWithin, ignore } from '../base/async.js';
import { invalidState, messageOf, TurnpikeError } from '../base/errors.js';
import { log } from '../base/log.js';
import { SHUTDOWN_IDLE_MS } from '../server/defaults.js';
import type { WorkerConfig } from './messages.js';
import { Totals } from './totals.js';
import type { WorkerProcess } from './worker-process.js';
import { Workforce } from './workforce.js';

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 10_000;
/** A worker that lived this long has ended the run of crashes before it. */
const STABLE_MS = 10_000;
/** Longer than the engine's idle timeout, so that a reload closes no connection that would have stayed open. */
const RELOAD_IDLE_MS = 13_000;
const MAX_DRAINING_GENERATIONS = 8;
const PROBATION_MS = 1000;

/** A place for one serving worker. */
interface Post {
  worker: WorkerProcess;
  failures: number;
  /** The timer that starts a successor, so that a reload or a shutdown can cancel it. */
  succession: NodeJS.Timeout | undefined;
}

/** Reasons of several lines (a stack) keep them, as details. */
export function logFailure(headline: string, error: unknown): void {
  const [first, ...rest] = messageOf(error).split('\n');
  log.error(`${headline}: ${first}`, ...rest);
}

/** New code often fails just after it listens, when it first reaches for its database. */
async function probation(workers: readonly WorkerProcess[]): Promise<void> {
  const failure = Promise.race(workers.map((worker) => worker.unfit));
  if (!(await finishesWithin(PROBATION_MS, failure))) return;
  throw new TurnpikeError('TURNPIKE_START_FAILED', `A new worker ${await failure} just after it began to listen`);
}

/** Keeps every post filled, and changes the guard on reload. */
export class Supervisor {
  readonly totals = new Totals();
  readonly #config: WorkerConfig;
  readonly #workforce: Workforce;
  readonly #retiring = new Set<WorkerProcess>();
  #posts: Post[] = [];
  #lastChange: Promise<void> = Promise.resolve();
  #queuedChange: Promise<void> | undefined;
  #stopping: Promise<void> | undefined;

  constructor(config: WorkerConfig) {
    this.#config = config;
    this.#workforce = new Workforce(config, this.totals);
  }

  get workers(): readonly WorkerProcess[] {
    return [...this.#workforce.workers];
  }

  get isStopping(): boolean {
    return this.#stopping !== undefined;
  }

  get isReady(): boolean {
    return !this.isStopping && this.#posts.some(({ worker }) => worker.isAccepting);
  }

  /** Starts a new generation. Calls that overlap wait their turn; those that wait together share one. */
  renew(): Promise<void> {
    if (this.#queuedChange) return this.#queuedChange;
    const change = this.#lastChange.then(() => {
      this.#queuedChange = undefined;
      return this.#changeGuard();
    });
    this.#queuedChange = change;
    this.#lastChange = change.catch(ignore);
    return change;
  }

  stop(graceMs: number): Promise<void> {
    this.#stopping ??= this.#drainAll(graceMs);
    return this.#stopping;
  }

  async #drainAll(graceMs: number): Promise<void> {
    this.#takePosts([]);
    await Promise.all(this.workers.map((worker) => worker.drain(graceMs, SHUTDOWN_IDLE_MS)));
    this.#workforce.disband();
  }

  /** All of the new workers listen before any old one stops, so a failure leaves the old ones as they were. */
  async #changeGuard(): Promise<void> {
    this.#refuseIfStopping();
    const fresh: WorkerProcess[] = [];
    try {
      while (fresh.length < this.#config.workers) fresh.push(this.#workforce.hire());
      await Promise.all(fresh.map((worker) => worker.listening));
      if (this.#posts.length > 0) await probation(fresh);
      this.#refuseIfStopping();
    } catch (error) {
      await this.#retire(fresh);
      throw error;
    }
    const old = this.#takePosts(fresh.map((worker) => ({ worker, failures: 0, succession: undefined })));
    for (const worker of fresh) this.#watch(worker);
    await this.#retire(old.map(({ worker }) => worker));
  }

  #refuseIfStopping(): void {
    if (this.isStopping) throw invalidState('The cluster is closing');
  }

  #takePosts(posts: Post[]): Post[] {
    const old = this.#posts;
    this.#posts = posts;
    for (const { succession } of old) clearTimeout(succession);
    return old;
  }

  /** All stop accepting before any drains: a client sent away by one must not land in the queue of another that is closing. */
  async #retire(workers: readonly WorkerProcess[]): Promise<void> {
    await Promise.all(workers.map((worker) => worker.stopAccepting()));
    if (this.isStopping) return;
    for (const worker of workers) {
      this.#retiring.add(worker);
      void worker.drain(this.#config.reloadGraceMs, RELOAD_IDLE_MS).then(() => this.#retiring.delete(worker));
    }
    // Endless streams could otherwise keep a generation alive for every reload.
    for (const oldest of [...this.#retiring].slice(0, -MAX_DRAINING_GENERATIONS * this.#config.workers)) {
      this.#retiring.delete(oldest);
      void oldest.drain(this.#config.graceMs, SHUTDOWN_IDLE_MS);
    }
  }

  #watch(worker: WorkerProcess): void {
    void worker.unfit.then((why) => this.#replace(worker, why));
  }

  #replace(worker: WorkerProcess, why: string): void {
    const post = this.#posts.find((candidate) => candidate.worker === worker);
    if (post === undefined) return;
    if (performance.now() - worker.startedAt > STABLE_MS) post.failures = 0;
    log.warn(`Worker ${worker.pid} ${why}; a new one starts in ${this.#scheduleSuccessor(post)} ms`);
  }

  #scheduleSuccessor(post: Post): number {
    const delayMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** post.failures++);
    post.succession = setTimeout(() => void this.#appointSuccessor(post), delayMs);
    return delayMs;
  }

  async #appointSuccessor(post: Post): Promise<void> {
    this.totals.restarts++;
    let successor: WorkerProcess;
    try {
      successor = this.#workforce.hire();
      await successor.listening;
    } catch (error) {
      if (this.#posts.includes(post))
        logFailure(`A new worker failed; the next starts in ${this.#scheduleSuccessor(post)} ms`, error);
      return;
    }
    // A reload may have filled the post meanwhile.
    if (!this.#posts.includes(post)) return this.#retire([successor]);
    const predecessor = post.worker;
    post.worker = successor;
    this.#watch(successor);
    await this.#retire([predecessor]);
  }
}
