import { hash, subtle } from 'node:crypto';
import { closeSync, readSync, statSync } from 'node:fs';
import type { Awaitable } from '../base/async.js';
import { readFully } from './file-body.js';
import type { NoFile, OpenFile, Root } from './root.js';

/** Up to here a read from the page cache takes less time than the trip to a thread. */
const SYNC_READ_BYTES = 64 * 1024;
const TAG_CHARACTERS = 22;

/** One version of a file: its bytes if it is small enough to keep, and how to tell that it has changed. */
export class DiskFile {
  readonly path: string;
  bytes: Buffer | undefined;
  readonly size: number;
  /** For bytes that are kept, a digest: the same on every worker and machine. */
  readonly tag: string;
  readonly inode: number;
  readonly modifiedMs: number;
  readonly changedMs: number;
  readonly #root: Root;
  readonly #realPath: string;
  readonly #isSettled: boolean;
  #checkedAt: number;

  constructor(
    root: Root,
    path: string,
    { stats, realPath }: OpenFile,
    openedAt: number,
    content?: { bytes: Buffer; digest: string },
  ) {
    this.path = path;
    this.#root = root;
    this.#realPath = realPath;
    this.bytes = content?.bytes;
    this.size = content?.bytes.length ?? stats.size;
    this.inode = stats.ino;
    this.modifiedMs = stats.mtimeMs;
    this.changedMs = stats.ctimeMs;
    this.#checkedAt = openedAt;
    this.tag =
      content?.digest.slice(0, TAG_CHARACTERS) ??
      [stats.ino, stats.size, stats.ctimeMs * 1000].map((part) => Math.floor(part).toString(36)).join('-');
    // A second write within one tick of the disk's clock leaves the same times, so a fresh file is read again.
    const tickMs = stats.ctimeMs % 1000 === 0 ? 2000 : 20;
    this.#isSettled = Math.abs(Date.now() - (performance.now() - openedAt) - stats.ctimeMs) > tickMs;
  }

  /** For a second reading of the same content, so that only one copy stays in memory. */
  sharingBytesWith(earlier: DiskFile): this {
    this.bytes = earlier.bytes;
    return this;
  }

  /** A streamed file is checked every time, since its length is promised before it is read. */
  isCurrent(trustMs: number): boolean {
    const now = performance.now();
    if (now - this.#checkedAt < trustMs && this.bytes !== undefined) return true;
    if (!this.#isSettled) return false;
    try {
      const stats = statSync(this.path);
      const isSameTime = stats.mtimeMs === this.modifiedMs && stats.ctimeMs === this.changedMs;
      const isSameFile = isSameTime && stats.ino === this.inode && stats.size === this.size;
      // Its folder may have been moved out of the root, with a symlink left in its place.
      if (!isSameFile || !this.#root.leadsTo(this.path, this.#realPath) || !this.#root.admits(this.#realPath))
        return false;
      this.#checkedAt = now;
      return true;
    } catch {
      return false;
    }
  }
}

async function readInBackground(root: Root, path: string, file: OpenFile, openedAt: number): Promise<DiskFile> {
  const { fd, stats } = file;
  try {
    const buffer = Buffer.allocUnsafeSlow(stats.size);
    const bytes = buffer.subarray(0, await readFully(fd, buffer, 0));
    const digest = Buffer.from(await subtle.digest('SHA-256', bytes)).toString('base64url');
    return new DiskFile(root, path, file, openedAt, { bytes, digest });
  } finally {
    closeSync(fd);
  }
}

export function loadFile(root: Root, path: string, maxKeptBytes: number): Awaitable<DiskFile | NoFile> {
  const openedAt = performance.now();
  const file = root.open(path);
  if (typeof file === 'string') return file;
  const { fd, stats } = file;
  const fullPath = root.path + path;
  const isKept = stats.size <= maxKeptBytes;
  if (isKept && stats.size > SYNC_READ_BYTES) return readInBackground(root, fullPath, file, openedAt);
  try {
    if (!isKept) return new DiskFile(root, fullPath, file, openedAt);
    // Not from Node's shared pool, where a small file would keep a whole slab alive.
    const buffer = Buffer.allocUnsafeSlow(stats.size);
    const length = readSync(fd, buffer, 0, stats.size, 0);
    const bytes = length === buffer.length ? buffer : buffer.subarray(0, length);
    return new DiskFile(root, fullPath, file, openedAt, { bytes, digest: hash('sha256', bytes, 'base64url') });
  } finally {
    closeSync(fd);
  }
}
