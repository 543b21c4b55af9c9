import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { pipeline } from 'node:stream';
import { log } from '../../base/log.js';

/** Whoever reaches an inspector can run any code, so no option moves ours off this address. */
export const LOOPBACK = '127.0.0.1';

/** Node prints this however the inspector was opened: by a flag, by an editor's preload, or by SIGUSR1. */
const OPENED = /^Debugger listening on ws:\/\//m;

/**
 * The primary's view of one worker's inspector. A worker that stands on a breakpoint is as silent as one
 * that hangs, and cannot say which it is. So no silence is held against a worker while its inspector is open.
 */
export class WorkerInspector {
  #isOpen: boolean;
  #port: number | undefined;
  #isRetired = false;
  #hasExcused = false;
  readonly #ask: () => void;
  readonly #clients = new Set<Socket>();

  /** @param ask Asks the worker for its inspector's URL, which comes back through `noteAnswer`. */
  constructor(mayStartOpen: boolean, ask: () => void) {
    this.#isOpen = mayStartOpen;
    this.#ask = ask;
  }

  get takesClients(): boolean {
    return this.#port !== undefined && !this.#isRetired;
  }

  /** A worker may be paused before it can send a message, so Node's notice on its stderr is believed until it answers. */
  noteStderr(chunk: Buffer): void {
    if (this.#isOpen || !chunk.includes('Debugger listening') || !OPENED.test(chunk.toString())) return;
    this.#isOpen = true;
    this.#ask();
  }

  noteAnswer(url: string | undefined): void {
    this.#isOpen = url !== undefined;
    this.#port = url === undefined ? undefined : Number(new URL(url).port);
  }

  /** The inspector may have closed since, or the notice may have come from a child of the worker. */
  confirm(): void {
    if (this.#isOpen) this.#ask();
  }

  /** Whether a silent worker may live. The log says so once, since that worker could really be stuck. */
  excusesSilence(pid: number | undefined): boolean {
    if (!this.#isOpen) return false;
    if (!this.#hasExcused) log.warn(`Worker ${pid} is paused or stuck. Its inspector is open, so it is left running`);
    this.#hasExcused = true;
    return true;
  }

  /**
   * Bytes pass unchanged, so the inspector still checks `Host`, and builds the URLs that it lists from it. Gives `false`
   * and leaves the client alone if the worker has died, which the primary may learn only a moment later.
   */
  async attach(client: Socket): Promise<boolean> {
    const inspector = connect({ host: LOOPBACK, port: this.#port ?? 0, noDelay: true });
    const isReached = await once(inspector, 'connect').then(
      () => !this.#isRetired,
      () => false,
    );
    if (!isReached) {
      inspector.destroy();
      return false;
    }
    this.#clients.add(client);
    pipeline(client, inspector, client, () => this.#clients.delete(client));
    return true;
  }

  /** Losing its debugger resumes a paused worker, so that it can drain. The debugger then reconnects to the new one. */
  retire(): void {
    this.#isRetired = true;
    for (const client of this.#clients) client.destroy();
  }
}
