import { revocations } from '../base/channels.js';
import { log } from '../base/log.js';
import type { ToPrimary, WorkerConfig } from './messages.js';
import { Reaper } from './reaper.js';
import { followRelease, type WorkerPaths } from './release.js';
import type { Totals } from './totals.js';
import { WorkerProcess } from './worker-process.js';

const REPEAT_WINDOW_MS = 5000;

/** Every living worker, whether it is starting, serving or draining, and the messages that pass between them. */
export class Workers {
  readonly living = new Set<WorkerProcess>();
  readonly #config: WorkerConfig;
  readonly #totals: Totals;
  readonly #currentPaths: () => WorkerPaths;
  readonly #reaper = new Reaper();
  readonly #recentWarnings = new Set<string>();

  constructor(config: WorkerConfig, totals: Totals) {
    this.#config = config;
    this.#totals = totals;
    this.#currentPaths = followRelease(config.appPath);
    revocations.subscribe(({ name }) => this.#revoke(name));
  }

  start(): WorkerProcess {
    const paths = this.#currentPaths();
    const worker = new WorkerProcess({ ...this.#config, appPath: paths.app }, paths, (from, message) =>
      this.#receive(from, message),
    );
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
    else if (message.turnpike === 'revoke') this.#revoke(message.name, from);
  }

  #revoke(name: string | undefined, from?: WorkerProcess): void {
    for (const worker of this.living) if (worker !== from) worker.send({ turnpike: 'revoke', name });
  }

  #warnOnce(text: string): void {
    if (this.#recentWarnings.has(text)) return;
    this.#recentWarnings.add(text);
    setTimeout(() => this.#recentWarnings.delete(text), REPEAT_WINDOW_MS).unref();
    log.warn(text);
  }
}
