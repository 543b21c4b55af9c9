import { log } from '../../base/log.js';
import type { Hub } from '../../bus/hub.js';
import { Outbox } from '../../bus/outbox.js';
import type { ToPrimary, WorkerConfig } from '../messages.js';
import type { Totals } from '../metrics/totals.js';
import { EnvFiles } from './env-files.js';
import type { ModuleWatcher } from './module-watcher.js';
import { Reaper } from './reaper.js';
import { followRelease, type WorkerPaths } from './release.js';
import { WorkerProcess } from './worker-process.js';

const REPEAT_WINDOW_MS = 5000;

/** Every living worker, whether it is starting, serving or draining, and the messages that pass between them. */
export class Workers {
  readonly living = new Set<WorkerProcess>();
  #config: WorkerConfig;
  readonly #totals: Totals;
  readonly #hub: Hub;
  readonly #watcher: ModuleWatcher | undefined;
  readonly #currentPaths: () => WorkerPaths;
  readonly #envFiles: EnvFiles;
  readonly #reaper = new Reaper();
  readonly #recentWarnings = new Set<string>();

  constructor(config: WorkerConfig, totals: Totals, hub: Hub, watcher: ModuleWatcher | undefined) {
    this.#watcher = watcher;
    this.#hub = hub;
    this.#config = config;
    this.#totals = totals;
    this.#currentPaths = followRelease(config.appPath);
    this.#envFiles = new EnvFiles(config.envFile);
  }

  /** Throws if an env file cannot be read. */
  start(number: number): WorkerProcess {
    const paths = this.#currentPaths();
    const envPaths = this.#envFiles.pathsFrom(paths.cwd);
    for (const path of envPaths) this.#watcher?.addWithTarget(path);
    const launch = { ...paths, number, env: this.#envFiles.read(paths.cwd) };
    const config = { ...this.#config, appPath: paths.app, envPaths };
    const outbox = new Outbox('A worker', (notes, done) => worker.send({ turnpike: 'bus', notes }, done));
    const member = this.#hub.admit((note) => outbox.add(note));
    const worker: WorkerProcess = new WorkerProcess(config, launch, (from, message) => {
      if (message.turnpike === 'bus') for (const note of message.notes) member.receive(note);
      else this.#receive(from, message);
    });
    void worker.closed.then(() => {
      member.leave();
      this.#totals.finish(worker);
    });
    this.living.add(worker);
    this.#tellReaper();
    void worker.exited.then(() => {
      this.living.delete(worker);
      this.#tellReaper();
    });
    return worker;
  }

  close(): void {
    this.#reaper.dismiss();
  }

  #tellReaper(): void {
    this.#reaper.watch([...this.living].flatMap(({ pid }) => pid ?? []));
  }

  #receive(from: WorkerProcess, message: ToPrimary): void {
    if (message.turnpike === 'heartbeat' && message.report) this.#totals.add(from, message.report);
    else if (message.turnpike === 'warning') this.#warnOnce(message.text);
    // The two engines cannot share a port, so later workers must take the one that the first took.
    else if (message.turnpike === 'listening') this.#config = { ...this.#config, engine: message.engine.id };
    else this.#watcher?.note(message);
  }

  #warnOnce(text: string): void {
    if (this.#recentWarnings.has(text)) return;
    this.#recentWarnings.add(text);
    setTimeout(() => this.#recentWarnings.delete(text), REPEAT_WINDOW_MS).unref();
    log.warn(text);
  }
}
