import { type FSWatcher, readFileSync, statfsSync, statSync, watch } from 'node:fs';
import { basename } from 'node:path';

/**
 * Disks that only this kernel writes to, by the numbers in statfs(2): ext4, XFS, Btrfs, tmpfs, overlayfs, ZFS and F2FS.
 * On a network or FUSE disk, a change that is made elsewhere raises no notice.
 */
const LOCAL_DISKS = new Set([0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x794c7630, 0x2fc12fc1, 0xf2f52010]);
/** All of a user's programs share one allowance of watches. */
const MAX_WATCHES = 8192;

const roots = new Set<WatchedFolder>();
let watchCount = 0;
let noticesThisTurn = 0;
let queueLength: number | undefined;

/** Node does not report that the kernel's queue overflowed. It reads the whole queue at once, so a full one shows. */
function countNotice(): void {
  if (noticesThisTurn++ === 0) {
    setImmediate(() => {
      noticesThisTurn = 0;
    });
  }
  if (noticesThisTurn >= (queueLength as number) / 2) for (const root of roots) root.close();
}

/** A folder whose changes the kernel reports, with those of its subfolders that have been asked for. */
export class WatchedFolder {
  /** Goes up at every change to the folder or to a file in it, and when the watch ends. */
  version = 0;
  /** The disk that it is on. It is `undefined` if notices cannot be had or trusted here. */
  device: number | undefined;
  readonly #path: string;
  readonly #subfolders = new Map<string, WatchedFolder>();
  #watcher: FSWatcher | undefined;

  /** @param path Holds no symlink. */
  constructor(path: string, isRoot: boolean) {
    this.#path = path;
    try {
      if (process.platform !== 'linux' || !LOCAL_DISKS.has(statfsSync(path).type)) return;
      queueLength ??= Number(readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'));
      const { dev } = statSync(path);
      this.#watcher = watch(path, { persistent: false }, (_, name) => this.#onNotice(name));
      this.#watcher.on('error', () => this.close());
      this.device = dev;
      watchCount++;
      if (isRoot) roots.add(this);
    } catch {
      // No watches are left, or the folder is gone. Its files are checked on the disk instead.
    }
  }

  /** Whether it was watched once, and is no longer. */
  get isClosed(): boolean {
    return this.#watcher !== undefined && this.device === undefined;
  }

  subfolder(name: string): WatchedFolder | undefined {
    if (this.device === undefined) return undefined;
    const known = this.#subfolders.get(name);
    if (known?.isClosed === false) return known;
    if (watchCount >= MAX_WATCHES || this.#subfolders.size >= MAX_WATCHES) return undefined;
    const subfolder = new WatchedFolder(`${this.#path}/${name}`, false);
    this.#subfolders.set(name, subfolder);
    return subfolder;
  }

  close(): void {
    if (this.device === undefined) return;
    this.device = undefined;
    this.version++;
    this.#watcher?.close();
    watchCount--;
    roots.delete(this);
    for (const subfolder of this.#subfolders.values()) subfolder.close();
    this.#subfolders.clear();
  }

  /** A watch follows a folder that is moved, so the name may now stand for another. A folder's own move has its name. */
  #onNotice(name: string | null): void {
    this.version++;
    this.#subfolders.get(name ?? '')?.close();
    this.#subfolders.delete(name ?? '');
    if (name === null || name === basename(this.#path)) this.close();
    countNotice();
  }
}
