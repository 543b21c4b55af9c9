import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  opendirSync,
  openSync,
  readlinkSync,
  realpathSync,
  type Stats,
  statSync,
} from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { codeOf, fileProblem, TurnpikeError } from '../../base/errors.js';
import { absolutePath, isFolder, realPathOrEmpty, secretFiles } from '../../base/paths.js';
import { isAscii } from '../../base/text.js';
import { HttpError } from '../../http/response/http-error.js';
import { isSpeltAsOnDisk } from './spelling.js';

/** Why a path gives no file. */
export type NoFile = 'folder' | 'missing' | 'forbidden';

export interface OpenFile {
  readonly fd: number;
  readonly stats: Stats;
  readonly realPath: string;
}

/** Without `O_NONBLOCK`, opening a named pipe would stop the event loop until it had a writer. */
export const OPEN_FLAGS = constants.O_RDONLY | (constants.O_NONBLOCK ?? 0) | (constants.O_NOCTTY ?? 0);

const HIDDEN_SEGMENT = /(^|\/)\.(?!well-known(\/|$))|\.htpasswd(?![a-z])/i;
/** What editors, patch tools, people and compressors add to the name of a copy. */
const COPY_SUFFIX =
  /(~|\.~\d+~|[-._]\d+|\.(gz|br|zst|bz2|xz|zip|tar|tgz|dpkg|dpkg-dist|rpmnew|rpmsave)|[-._ ](old|bak|backup|orig|save|swp|tmp|copy|new)\d*)$/i;
const NOT_THERE = new Set([
  'ENOENT',
  'ENOTDIR',
  'ELOOP',
  'ENAMETOOLONG',
  'ENXIO',
  'ENODEV',
  'EINVAL',
  'ERR_INVALID_ARG_VALUE',
]);
const REAL_PATH_TRUST_MS = 100;
const FOLDER_TRUST_MS = 5;
const HAS_FD_LINKS = existsSync('/proc/self/fd');

/** Dotfiles, with them `.` and `..`, should a filter have put one in the path, and what is named as a user file. */
export function isHidden(path: string): boolean {
  return HIDDEN_SEGMENT.test(path);
}

/** A shortage of descriptors passes, so the client is asked to come back. */
export function unlessShortage(error: unknown): unknown {
  const isShortage = codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE';
  return isShortage ? new HttpError(503, undefined, { headers: { 'retry-after': 1 }, cause: error }) : error;
}

function isWithin(folder: string, path: string): boolean {
  if (folder === '' || !path.startsWith(folder)) return false;
  return path.length === folder.length || path[folder.length] === sep || folder.endsWith(sep);
}

function inNormalForm(path: string): string {
  return isAscii(path) ? path : path.normalize();
}

/** Whether the file is the original, or is named as a copy of it. */
function isCopyOf(original: string, path: string): boolean {
  let name = path.endsWith('#') ? path.replace(/#([^/\\#]+)#$/, '$1') : path;
  if (!name.startsWith(original)) return false;
  while (name.length > original.length && COPY_SUFFIX.test(name)) name = name.replace(COPY_SUFFIX, '');
  return name === original;
}

/** Where a path leads, and where its own name stands, since copies of a symlink's target lie beside either. */
function placesOf(path: string): string[] {
  return [realPathOrEmpty(path) || path, join(realPathOrEmpty(dirname(path)) || dirname(path), basename(path))];
}

/** The served folder, and the only way into it. Paths are relative to it, and start with a slash. */
export class Root {
  /** This path is not resolved, so that a symlink that is moved to a new release is followed. */
  readonly path: string;
  readonly #excluded: readonly string[];
  #realPath = '';
  #excludedRealPaths: readonly string[] = [];
  #knownSecrets = 0;
  #lastFolder = { path: '', realPath: '', resolvedAt: -Infinity };
  #resolvedAt = -Infinity;

  constructor(location: string | URL, excluded: readonly (string | URL)[]) {
    this.path = absolutePath(location).replace(/(?<=.)\/$/, '');
    // A relative path could mean either, and hiding too little is the worse mistake.
    this.#excluded = excluded.flatMap((path) => [absolutePath(path), resolve(this.path, String(path))]);
    try {
      opendirSync(this.path).closeSync();
    } catch (cause) {
      throw new TurnpikeError('TURNPIKE_BAD_ROOT', `Cannot serve ${this.path}: ${fileProblem(cause)}`, { cause });
    }
  }

  /** As it was last resolved. */
  get realPath(): string {
    return this.#realPath;
  }

  /** Changes when the root becomes another folder, or other files are excluded. */
  state(): string {
    this.#resolve();
    try {
      const { dev, ino } = statSync(this.path);
      return [dev, ino, this.#realPath, ...this.#excludedRealPaths].join('\0');
    } catch {
      return '';
    }
  }

  /** Opens a regular file that may be served. The caller closes it. */
  open(path: string): OpenFile | NoFile {
    if (isHidden(path)) return 'missing';
    const fullPath = this.path + path;
    let fd: number | undefined;
    try {
      fd = openSync(fullPath, OPEN_FLAGS);
      // Asking the descriptor leaves no moment in which a symlink could be swapped.
      const realPath = HAS_FD_LINKS ? readlinkSync(`/proc/self/fd/${fd}`) : realpathSync.native(fullPath);
      if (!this.admits(realPath) || !isSpeltAsOnDisk(this.path, path)) return 'missing';
      const stats = fstatSync(fd);
      if (!stats.isFile()) return stats.isDirectory() ? 'folder' : 'missing';
      const file = { fd, stats, realPath };
      fd = undefined;
      return file;
    } catch (error) {
      const code = codeOf(error) ?? '';
      if (NOT_THERE.has(code)) return 'missing';
      if (code !== 'EACCES' && code !== 'EPERM') throw unlessShortage(error);
      const realPath = realPathOrEmpty(fullPath);
      return realPath === '' || this.admits(realPath) ? 'forbidden' : 'missing';
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }

  /** Whether a regular file is there, whether or not it may be served. Unlike a failed `open`, it throws nothing. */
  hasFile(path: string): boolean {
    try {
      return statSync(this.path + path, { throwIfNoEntry: false })?.isFile() === true;
    } catch {
      return false;
    }
  }

  serves(path: string): boolean {
    return this.hasFile(path) && this.admits(realPathOrEmpty(this.path + path));
  }

  /** Whether a path with no symlinks in it lies inside the root, and is not excluded. */
  admits(realPath: string): boolean {
    const isOld = performance.now() - this.#resolvedAt > REAL_PATH_TRUST_MS || this.#knownSecrets !== secretFiles.size;
    if (isOld || !isWithin(this.#realPath, realPath)) this.#resolve();
    if (!isWithin(this.#realPath, realPath)) return false;
    // Linux marks the link of a file that was replaced after it was opened.
    const named = inNormalForm(realPath.replace(/ \(deleted\)$/, ''));
    // An archive beside an excluded folder may well be meant as a download.
    return !this.#excludedRealPaths.some(
      (excluded) => isWithin(excluded, named) || (isCopyOf(excluded, named) && !isFolder(excluded)),
    );
  }

  /** Whether a full path still resolves as it did. Files of one folder, checked in a burst, share the work. */
  leadsTo(fullPath: string, realPath: string): boolean {
    const nameAt = fullPath.lastIndexOf('/');
    const path = fullPath.slice(0, nameAt);
    const now = performance.now();
    if (path !== this.#lastFolder.path || now - this.#lastFolder.resolvedAt > FOLDER_TRUST_MS) {
      this.#lastFolder = { path, realPath: realPathOrEmpty(path), resolvedAt: now };
    }
    return this.#lastFolder.realPath + fullPath.slice(nameAt) === realPath || realPathOrEmpty(fullPath) === realPath;
  }

  #resolve(): void {
    this.#realPath = realPathOrEmpty(this.path);
    this.#excludedRealPaths = [...this.#excluded, ...secretFiles].flatMap(placesOf).map(inNormalForm);
    this.#knownSecrets = secretFiles.size;
    this.#resolvedAt = performance.now();
  }
}
