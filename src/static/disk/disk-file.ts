import { isUtf8 } from 'node:buffer';
import { hash, subtle } from 'node:crypto';
import { closeSync, fstatSync, openSync, readSync, type Stats, statSync } from 'node:fs';
import type { Awaitable } from '../../base/async.js';
import { readFully } from './file-body.js';
import type { Notices } from './notices.js';
import { type NoFile, OPEN_FLAGS, type OpenFile, type Root } from './root.js';
import type { WatchedFolder } from './watched-folder.js';

/** Up to here a read from the page cache takes less time than the trip to a thread. */
const SYNC_READ_BYTES = 64 * 1024;
const TAG_CHARACTERS = 22;
/** A few changes raise no notice, such as a write through a hard link that was made later. */
const MAX_TRUST_IN_NOTICES_MS = 10_000;

function startsAsUtf8(fd: number): boolean {
  const buffer = Buffer.allocUnsafe(SYNC_READ_BYTES);
  const length = readSync(fd, buffer, 0, buffer.length, 0);
  // The sample may end inside a character, which takes four bytes at most.
  const cuts = length < buffer.length ? [0] : [0, 1, 2, 3];
  return cuts.some((cut) => isUtf8(buffer.subarray(0, length - cut)));
}

/** One version of a file: its bytes if it is small enough to keep, and how to tell that it has changed. */
export class DiskFile {
  readonly path: string;
  bytes: Buffer | undefined;
  readonly size: number;
  /** A streamed file is judged by its start. */
  readonly isUtf8: boolean;
  /** For bytes that are kept it is a digest, and so is the same on every worker and machine. */
  readonly tag: string;
  readonly inode: number;
  readonly modifiedMs: number;
  readonly changedMs: number;
  /** A bit for each encoding that has no sidecar. It is cleared whenever the file is checked on the disk. */
  absentSidecars = 0;
  readonly #isStreamed: boolean;
  readonly #root: Root;
  readonly #realPath: string;
  readonly #isSettled: boolean;
  #checkedAt: number;
  #folder: WatchedFolder | undefined;
  #folderVersion = 0;

  constructor(
    root: Root,
    path: string,
    { fd, stats, realPath }: OpenFile,
    openedAt: number,
    content?: { bytes: Buffer; digest: string },
  ) {
    this.path = path;
    this.#root = root;
    this.#realPath = realPath;
    this.bytes = content?.bytes;
    this.#isStreamed = content === undefined;
    this.size = content?.bytes.length ?? stats.size;
    this.isUtf8 = content ? isUtf8(content.bytes) : startsAsUtf8(fd);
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

  /** A second reading of the same content uses this, so that only one copy stays in memory. */
  sharingBytesWith(earlier: DiskFile): this {
    this.bytes = earlier.bytes;
    return this;
  }

  /** A streamed file is checked every time, since its length is promised before it is read. */
  isCurrent(trustMs: number, notices?: Notices): boolean {
    const now = performance.now();
    const ageMs = now - this.#checkedAt;
    if (this.#isStreamed || trustMs === 0) return this.#check(now, undefined);
    if (ageMs < trustMs) return true;
    const isQuiet = this.#folder?.version === this.#folderVersion && ageMs < MAX_TRUST_IN_NOTICES_MS;
    return (isQuiet && notices?.areCurrent(now, trustMs)) || this.#check(now, notices);
  }

  /** Whether `readAgain` can bring its bytes back once they have been let go. */
  get isQuickToRead(): boolean {
    return this.#isSettled && !this.#isStreamed && this.size <= SYNC_READ_BYTES;
  }

  /**
   * Brings back the bytes of a file that is current. As it is the very file that was admitted before, this needs no
   * second digest and no second proof that it lies inside the root, which together are half the cost of a miss.
   */
  readAgain(): boolean {
    let fd: number | undefined;
    try {
      fd = openSync(this.path, OPEN_FLAGS);
      const bytes = Buffer.allocUnsafeSlow(this.size);
      const isIntact = readSync(fd, bytes, 0, this.size, 0) === this.size && this.#isSame(fstatSync(fd));
      if (isIntact) this.bytes = bytes;
      return isIntact;
    } catch {
      return false;
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }

  #isSame({ ino, size, mtimeMs, ctimeMs }: Stats): boolean {
    return ino === this.inode && size === this.size && mtimeMs === this.modifiedMs && ctimeMs === this.changedMs;
  }

  #check(now: number, notices: Notices | undefined): boolean {
    if (!this.#isSettled) return false;
    const root = this.#root;
    const folder = notices?.folderOf(this.path.slice(root.path.length), this.#realPath);
    try {
      const stats = statSync(this.path);
      // Its folder may have been moved out of the root, with a symlink left in its place.
      if (!this.#isSame(stats) || !root.leadsTo(this.path, this.#realPath) || !root.admits(this.#realPath))
        return false;
      this.#checkedAt = now;
      this.absentSidecars = 0;
      // A folder hears nothing of a write through another hard link, or to a file that is mounted into it.
      this.#folder = stats.nlink === 1 && stats.dev === folder?.device ? folder : undefined;
      this.#folderVersion = folder?.version ?? 0;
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
    // The buffer is not from Node's shared pool, where a small file would keep a whole slab alive.
    const buffer = Buffer.allocUnsafeSlow(stats.size);
    const length = readSync(fd, buffer, 0, stats.size, 0);
    const bytes = length === buffer.length ? buffer : buffer.subarray(0, length);
    return new DiskFile(root, fullPath, file, openedAt, { bytes, digest: hash('sha256', bytes, 'base64url') });
  } finally {
    closeSync(fd);
  }
}
