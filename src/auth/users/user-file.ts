import { readFile, stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, fileProblem, messageOf, TurnpikeError } from '../../base/errors.js';
import { warnOncePerCluster } from '../../base/log.js';
import { aPath, checkArgument } from '../../base/options.js';
import { absolutePath, secretFiles } from '../../base/paths.js';
import { decodeUserFile, type UserFileText } from './user-file-text.js';
import { type FileRecord, type ParsedUsers, parseUsers } from './user-lines.js';
import type { UserRepository } from './user-repository.js';

/** A {@link UserRepository} that follows an htpasswd file. */
export interface UserFile extends UserRepository {
  /** Throws while the file is missing or unreadable. */
  find(name: string): FileRecord | undefined;
  /** Stops following the file. An open one does not keep the process alive. */
  close(): void;
}

/** The file is polled, because change notices miss renames, moved symlinks and network disks. */
const POLL_MS = 150;
/** Time for an editor to finish writing, or to put the new file in place. */
const SETTLE_MS = 50;
/** Writes closer together than this can leave the same timestamps, on the coarsest disks. */
const TIMESTAMP_TICK_MS = 2000;

export function userFileError(action: string, path: string, cause: unknown): TurnpikeError {
  return new TurnpikeError('TURNPIKE_USER_FILE', `Cannot ${action} the user file ${path}: ${fileProblem(cause)}`, {
    cause,
  });
}

export async function readUserFile(path: string): Promise<UserFileText> {
  try {
    return decodeUserFile(await readFile(path));
  } catch (error) {
    throw userFileError('read', path, error);
  }
}

async function stampOf(path: string): Promise<string> {
  try {
    const { ino, size, mtimeMs, ctimeMs } = await stat(path);
    const mayChangeUnseen = ctimeMs % 1000 === 0 && Math.abs(Date.now() - ctimeMs) < TIMESTAMP_TICK_MS;
    return `${ino} ${size} ${mtimeMs} ${ctimeMs} ${mayChangeUnseen ? Date.now() : ''}`;
  } catch (error) {
    return codeOf(error) ?? 'unreadable';
  }
}

function changedNames(before: ParsedUsers['users'], after: ParsedUsers['users']): string[] {
  const isSame = (old: FileRecord, now: FileRecord | undefined): boolean =>
    old.hash === now?.hash && old.roles.join() === now.roles.join();
  return [...before].filter(([name, old]) => !isSame(old, after.get(name))).map(([name]) => name);
}

class FollowedFile implements UserFile {
  readonly #path: string;
  readonly #listeners: ((names?: readonly string[]) => void)[] = [];
  #parsed: ParsedUsers = { users: new Map(), warnings: [], typicalHash: undefined };
  #stamp = '';
  #failure: unknown;
  #isClosed = false;

  constructor(path: string) {
    this.#path = path;
  }

  get decoyHash(): string | undefined {
    return this.#parsed.typicalHash;
  }

  find(name: string): FileRecord | undefined {
    if (this.#failure) throw this.#failure;
    return this.#parsed.users.get(name.normalize('NFC'));
  }

  subscribe(onChange: (names?: readonly string[]) => void): void {
    this.#listeners.push(onChange);
  }

  close(): void {
    this.#isClosed = true;
  }

  async load(): Promise<void> {
    // Taken first, so that a write during the read shows as another change.
    const stamp = await stampOf(this.#path);
    const parsed = await parseUsers((await readUserFile(this.#path)).lines);
    const before = this.#parsed;
    this.#parsed = parsed;
    this.#stamp = stamp;
    this.#failure = undefined;
    for (const warning of parsed.warnings) {
      if (!before.warnings.includes(warning)) warnOncePerCluster(`${this.#path}: ${warning}`);
    }
    this.#announce(changedNames(before.users, parsed.users));
  }

  async follow(): Promise<void> {
    while (!this.#isClosed) {
      await sleep(POLL_MS, undefined, { ref: false });
      if (!this.#failure && (await stampOf(this.#path)) === this.#stamp) continue;
      await sleep(SETTLE_MS, undefined, { ref: false });
      if (!this.#isClosed) await this.load().catch((error: unknown) => this.#fail(error));
    }
  }

  /** Removing the file may be meant to lock everyone out, so the users last seen are not kept. */
  #fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = error;
    warnOncePerCluster(`${messageOf(error)}. Logins get 503 until it is back.`);
    this.#announce(undefined);
  }

  #announce(names: readonly string[] | undefined): void {
    for (const listener of this.#listeners) listener(names);
  }
}

/**
 * Opens an htpasswd file whose third field holds roles (`name:hash:ROLE,ROLE`), and follows changes to it.
 * Rejects if the file is missing or unreadable. Lines that cannot be used are logged by number.
 *
 * @example const authenticator = basicAuth({ users: await openUserFile('users.htpasswd') });
 */
export async function openUserFile(path: string | URL): Promise<UserFile> {
  checkArgument('openUserFile', 'the path', path, aPath);
  secretFiles.add(absolutePath(path));
  const file = new FollowedFile(absolutePath(path));
  await file.load();
  void file.follow();
  return file;
}
