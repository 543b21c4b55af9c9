import cluster, { type Worker } from 'node:cluster';
import { type Deferred, deferred, finishesWithin, ignore } from '../../base/async.js';
import { WORKER_COUNT_VARIABLE } from '../../base/cpus.js';
import { TurnpikeError } from '../../base/errors.js';
import { log } from '../../base/log.js';
import type { EngineFacts } from '../../engine/contract.js';
import {
  drainShareOf,
  heartbeatIntervalMs,
  OTHER_PROTOCOL,
  PROTOCOL,
  spreadAfter,
  type ToPrimary,
  type ToWorker,
  type WorkerConfig,
} from '../messages.js';
import { REPORT_MODULES } from './module-watcher.js';
import { hasInspectFlag, workerFlags } from './node-flags.js';
import { relayLines } from './relay.js';
import type { WorkerPaths } from './release.js';
import { WorkerInspector } from './worker-inspector.js';

/** For its last output; a child of the worker could hold the pipes open for ever. */
const OUTPUT_WAIT_MS = 500;
const ANSWER_WAIT_MS = 1000;

/** What one worker is started with. */
export interface Launch extends WorkerPaths {
  /** From 0. A worker's replacement has the same. */
  readonly number: number;
  /** What the env files change in the primary's environment. */
  readonly env: NodeJS.ProcessEnv;
}

function isBehindDebuggerPort({ inspectPort }: WorkerConfig, { number }: Launch): boolean {
  return inspectPort !== undefined && number === 0;
}

function fork(config: WorkerConfig, launch: Launch): Worker {
  const isDebugged = isBehindDebuggerPort(config, launch);
  // Workers on Node's engine accept from one shared socket. Handed out by the primary, a connection is lost if its worker dies.
  cluster.schedulingPolicy = cluster.SCHED_NONE;
  cluster.setupPrimary({
    exec: launch.main,
    cwd: launch.cwd,
    args: [],
    execArgv: workerFlags(isDebugged),
    // Node otherwise counts up from the primary's port, whatever the flags say.
    inspectPort: isDebugged ? 0 : undefined,
    serialization: 'advanced',
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  return cluster.fork({
    ...launch.env,
    TURNPIKE_WORKER: launch.number,
    [WORKER_COUNT_VARIABLE]: config.workers,
    ...(config.isWatching && REPORT_MODULES),
  });
}

/** The primary's view of one worker. */
export class WorkerProcess {
  /** Rejects with the reason if the worker ends first. */
  readonly listening: Promise<void>;
  /** Resolves with how it ended. */
  readonly exited: Promise<string>;
  /** Resolves with the reason once it should serve no longer: it has ended, is closing, or had an unhandled rejection. */
  readonly unfit: Promise<string>;
  /** It has ended, and its last output and messages have been read. */
  readonly closed: Promise<void>;
  readonly number: number;
  readonly inspector: WorkerInspector;
  readonly startedAt = performance.now();
  isAccepting = false;
  /** It is known once the worker listens. */
  engine: EngineFacts | undefined;
  /** When it was last heard from while it accepted connections. */
  servedAt = -Infinity;
  readonly #worker: Worker;
  readonly #hooksMs: number;
  #hasSaidHello = false;
  #silentMs = 0;
  readonly #listening = deferred();
  readonly #unhealthy = deferred<string>();
  readonly #stoppedAccepting = deferred();
  #askedReport: Deferred<void> | undefined;

  constructor(config: WorkerConfig, launch: Launch, onMessage: (from: WorkerProcess, message: ToPrimary) => void) {
    const exited = deferred<string>();
    const closed = deferred();
    this.#hooksMs = config.graceMs - drainShareOf(config.graceMs);
    this.listening = this.#listening.promise;
    this.exited = exited.promise;
    this.unfit = Promise.race([exited.promise, this.#unhealthy.promise]);
    this.closed = exited.promise.then(() => finishesWithin(OUTPUT_WAIT_MS, closed.promise)).then(ignore);

    this.number = launch.number;
    this.inspector = new WorkerInspector(isBehindDebuggerPort(config, launch) || hasInspectFlag(), () =>
      this.send({ turnpike: 'find inspector' }),
    );

    this.#worker = fork(config, launch);
    const { stdout, stderr } = this.#worker.process;
    if (stdout) relayLines(stdout, process.stdout, Object.keys(config.tls?.hosts ?? {}));
    if (stderr) relayLines(stderr, process.stderr);
    stderr?.on('data', (chunk: Buffer) => this.inspector.noteStderr(chunk));
    this.#worker.process.on('close', () => closed.resolve());
    this.#worker.on('exit', (code, signal) =>
      exited.resolve(signal ? `was ended by ${signal}` : `exited with code ${code}`),
    );
    this.#worker.on('error', (error) => {
      // With a process id, this is a message to a worker that has just ended.
      if (this.pid === undefined) exited.resolve(`could not be forked (${error.message})`);
    });
    this.#worker.on('message', (message: ToPrimary | undefined) => {
      if (message?.turnpike) this.#note(message, config);
      if (message) onMessage(this, message);
    });

    const startTimer = setTimeout(() => {
      if (this.inspector.excusesSilence(this.pid)) return void startTimer.refresh();
      this.#failToStart(`The application did not listen within ${config.startTimeoutMs} ms`);
      this.kill();
    }, config.startTimeoutMs);
    this.listening.then(() => this.#watchHeartbeat(config), ignore).finally(() => clearTimeout(startTimer));
    void this.exited.then(async (how) => {
      this.inspector.retire();
      this.isAccepting = false;
      this.#stoppedAccepting.resolve();
      this.#askedReport?.resolve();
      await this.closed;
      this.#failToStart(`A worker ${how} before it could listen`);
    });
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  /** Calls `done` when the message has left this process, or never can. */
  send(message: ToWorker, done: () => void = ignore): void {
    if (this.#worker.isConnected()) this.#worker.send(message, undefined, undefined, () => done());
    else done();
  }

  async stopAccepting(): Promise<void> {
    this.inspector.retire();
    if (!this.isAccepting) return;
    this.isAccepting = false;
    this.send({ turnpike: 'stop accepting' });
    await finishesWithin(ANSWER_WAIT_MS, this.#stoppedAccepting.promise);
  }

  /** Asks it to finish and exit, and kills it if it has not within the grace period. */
  async drain(graceMs: number, idleMs: number, isReload = false): Promise<void> {
    this.inspector.retire();
    this.isAccepting = false;
    if (this.#hasSaidHello) this.send({ turnpike: 'drain', graceMs, idleMs, isReload });
    else this.kill();
    // After a reload, sockets stay for the whole grace period. Then they end, their handlers finish, and the hooks run.
    const limitMs = isReload ? Math.min(2 ** 31 - 1, graceMs + 2 * spreadAfter(graceMs) + this.#hooksMs) : graceMs;
    if (!(await finishesWithin(limitMs, this.exited))) {
      log.warn(`Worker ${this.pid} did not finish within the grace period, and is killed`);
      this.kill();
    }
    await this.closed;
  }

  /** Resolves when fresh figures have been passed on, or the worker is too busy to give them. */
  async report(): Promise<void> {
    if (!this.#hasSaidHello) return;
    if (!this.#askedReport) this.send({ turnpike: 'report' });
    this.#askedReport ??= deferred();
    await finishesWithin(ANSWER_WAIT_MS, this.#askedReport.promise);
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }

  #failToStart(reason: string): void {
    this.#listening.reject(new TurnpikeError('TURNPIKE_START_FAILED', reason));
  }

  #note(message: ToPrimary, config: WorkerConfig): void {
    this.#silentMs = 0;
    if (this.isAccepting || message.turnpike === 'listening') this.servedAt = performance.now();
    if (message.turnpike === 'hello' && message.protocol !== PROTOCOL) {
      this.#failToStart(OTHER_PROTOCOL);
      this.kill();
    } else if (message.turnpike === 'hello') {
      this.#hasSaidHello = true;
      this.inspector.confirm();
      this.send({ turnpike: 'start', config });
    } else if (message.turnpike === 'listening') {
      this.isAccepting = true;
      this.engine = message.engine;
      this.#listening.resolve();
    } else if (message.turnpike === 'failed') {
      this.#failToStart(message.reason);
    } else if (message.turnpike === 'unfit') {
      this.isAccepting &&= message.isAccepting;
      this.#unhealthy.resolve(message.reason);
    } else if (message.turnpike === 'inspector') {
      this.inspector.noteAnswer(message.url);
    } else if (message.turnpike === 'stopped accepting') {
      this.#stoppedAccepting.resolve();
    } else if (message.turnpike === 'heartbeat' && !message.wasAsked) {
      this.inspector.confirm();
    } else if (message.turnpike === 'heartbeat') {
      this.#askedReport?.resolve();
      this.#askedReport = undefined;
    }
  }

  /** Counts ticks rather than reading the clock, so that a primary that was itself paused blames no worker. */
  #watchHeartbeat(config: WorkerConfig): void {
    const intervalMs = heartbeatIntervalMs(config);
    const timer = setInterval(() => {
      this.#silentMs += intervalMs;
      if (this.#silentMs <= config.hangTimeoutMs + intervalMs || this.inspector.excusesSilence(this.pid)) return;
      log.error(`Worker ${this.pid} has hung for ${config.hangTimeoutMs} ms, and is killed`);
      clearInterval(timer);
      this.kill();
    }, intervalMs);
    void this.exited.then(() => clearInterval(timer));
  }
}
