import type { Root } from './root.js';
import { WatchedFolder } from './watched-folder.js';

const UNUSED_MS = 60_000;

/** Change notices for one root. They spare a busy site from checking each file on the disk. */
export class Notices {
  readonly #root: Root;
  #top: WatchedFolder | undefined;
  #rootState = '';
  #heardUntil = -Infinity;
  #isCatchingUp = false;
  #unusedTimer: NodeJS.Timeout | undefined;

  constructor(root: Root) {
    this.#root = root;
  }

  /** The watched folder of a file, unless a symlink leads to it. The file must be checked on the disk after this. */
  folderOf(path: string, realPath: string): WatchedFolder | undefined {
    if (realPath !== this.#root.realPath + path) return undefined;
    if (this.#top === undefined || this.#top.isClosed) this.#open();
    let folder = this.#top;
    for (const name of path.split('/').slice(1, -1)) folder = folder?.subfolder(name);
    return folder;
  }

  /** Whether every change that is older than `trustMs` has been reported. It has not if the event loop was held up. */
  areCurrent(now: number, trustMs: number): boolean {
    const ageMs = now - this.#heardUntil;
    if (ageMs > trustMs / 2 && !this.#isCatchingUp) this.#catchUp(now);
    return ageMs < trustMs;
  }

  /** Between two immediates the event loop polls once, and so reads every notice that was waiting. */
  #catchUp(now: number): void {
    this.#isCatchingUp = true;
    setImmediate(() =>
      setImmediate(() => {
        // No notice tells of a symlink above the root that has moved to a new release.
        if (this.#root.state() !== this.#rootState) this.#close();
        this.#unusedTimer?.refresh();
        this.#heardUntil = now;
        this.#isCatchingUp = false;
      }),
    );
  }

  #open(): void {
    this.#close();
    this.#rootState = this.#root.state();
    this.#top = new WatchedFolder(this.#root.realPath, true);
    // This also frees the watches of a handler that has been removed.
    this.#unusedTimer = setTimeout(() => this.#close(), UNUSED_MS).unref();
  }

  #close(): void {
    clearTimeout(this.#unusedTimer);
    this.#unusedTimer = undefined;
    this.#top?.close();
    this.#top = undefined;
  }
}
