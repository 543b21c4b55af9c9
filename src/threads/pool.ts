import type { Piscina } from 'piscina';
import { usableCpus, WORKER_COUNT_VARIABLE } from '../base/cpus.js';
import { TurnpikeError } from '../base/errors.js';
import { Gate } from '../base/gate.js';
import { log } from '../base/log.js';
import { lazyRequire, ownFile, refuseIfBundled } from '../base/require.js';

const MAX_QUEUE = 256;
const IDLE_MS = 30_000;
/** Threads give way to the event loop, so that a flood of hashing does not slow open routes. */
const NICENESS = 10;

/** The machine's CPUs are divided among the workers, each of which has its own pool. */
export function threadsPerWorker(): number {
  return Math.max(1, Math.floor(usableCpus() / (Number(process.env[WORKER_COUNT_VARIABLE]) || 1)));
}

export interface RunLimits {
  /** A task that is still waiting when this aborts is dropped. */
  readonly signal?: AbortSignal;
  /** A task that runs for longer has its thread ended. */
  readonly timeoutMs?: number;
}

/** A piscina pool that starts on first use and has a bounded queue. */
export class Pool<Task, Result> {
  readonly #taskModule: string;
  #piscina: Piscina | undefined;
  /** The queue is ours: piscina leaves its own waiting when the only thread crashes. */
  #gate: Gate | undefined;

  /** @param taskModule One of the entries of `scripts/bundle.js`. */
  constructor(taskModule: string) {
    this.#taskModule = taskModule;
  }

  /** Tasks that are running or waiting. */
  get load(): number {
    return this.#gate?.load ?? 0;
  }

  async run(task: Task, { signal, timeoutMs }: RunLimits = {}): Promise<Result> {
    this.#gate ??= new Gate(threadsPerWorker(), MAX_QUEUE);
    const result = this.#gate.run(async () => {
      signal?.throwIfAborted();
      this.#piscina ??= this.#start();
      return this.#piscina.run(task, { signal: timeoutMs === undefined ? null : AbortSignal.timeout(timeoutMs) });
    });
    if (result) return result;
    throw new TurnpikeError('TURNPIKE_POOL_FULL', `The thread pool already has ${MAX_QUEUE} tasks waiting`);
  }

  #start(): Piscina {
    refuseIfBundled();
    const { Piscina } = lazyRequire('piscina') as typeof import('piscina');
    const piscina = new Piscina({
      filename: ownFile(this.#taskModule),
      minThreads: 0,
      maxThreads: threadsPerWorker(),
      idleTimeout: IDLE_MS,
      // Elsewhere a priority belongs to the whole process.
      niceIncrement: process.platform === 'linux' ? NICENESS : 0,
      // With atomics an idle thread blocks, and a handler's timers and console output with it.
      atomics: 'disabled',
      recordTiming: false,
    });
    // A thread that fails between tasks raises this event, which would end the process if nothing listened.
    piscina.on('error', (error: unknown) => {
      log.error('A pool thread failed', error);
      if (piscina.threads.length > 0) return;
      // piscina replaces no thread that failed while it started, so its tasks would wait for ever. This rejects them.
      if (this.#piscina === piscina) this.#piscina = undefined;
      void piscina.destroy();
    });
    return piscina;
  }
}
