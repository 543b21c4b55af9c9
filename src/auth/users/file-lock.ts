import { randomUUID } from 'node:crypto';
import { type FileHandle, mkdir, open, readdir, rename, rm, rmdir, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../base/async.js';
import { codeOf } from '../../base/errors.js';

const STALE_MS = 5000;
const WAIT_LIMIT_MS = 60_000;
/** Windows gives the last for a folder that exists. */
const TAKEN = new Set(['ENOTEMPTY', 'EEXIST', 'EPERM']);

/** The right to replace a file, and the empty private file that is to replace it. */
export interface Draft {
  readonly handle: FileHandle;
  /** Puts the draft in place. False, with nothing changed, if the lock was taken over meanwhile. */
  commit(): Promise<boolean>;
  release(): Promise<void>;
}

/** A killed writer leaves its draft behind. Names are unique, so this can never remove a successor's. */
async function clearIfStale(lock: string): Promise<void> {
  for (const name of await readdir(lock).catch(() => [])) {
    const stats = await stat(join(lock, name)).catch(ignore);
    if (stats && Math.abs(Date.now() - stats.mtimeMs) > STALE_MS) await rm(join(lock, name), { force: true });
  }
  await rmdir(lock).catch(ignore);
}

async function tryToLock(lock: string, name: string): Promise<boolean> {
  const candidate = `${lock}-${name}`;
  await mkdir(candidate, 0o700);
  try {
    await (await open(join(candidate, name), 'wx', 0o600)).close();
    await rename(candidate, lock);
    return true;
  } catch (error) {
    await rm(candidate, { recursive: true, force: true });
    if (TAKEN.has(codeOf(error) ?? '')) return false;
    throw error;
  }
}

/**
 * The lock is a hidden folder that holds its owner's draft; a folder cannot be renamed onto one that is not
 * empty. Taking over a stale lock removes the draft, so a writer that has lost its lock cannot commit.
 * proper-lockfile lets two waiters take over the same stale lock, which lost users.
 */
export async function lockForDraft(target: string): Promise<Draft> {
  const lock = join(dirname(target), `.${basename(target)}.lock`);
  const name = randomUUID();
  const deadline = Date.now() + WAIT_LIMIT_MS;
  while (!(await tryToLock(lock, name))) {
    if (Date.now() > deadline) throw new Error(`it stays locked by ${lock}`);
    await clearIfStale(lock);
    await sleep(10 + Math.random() * 40);
  }
  const path = join(lock, name);
  const handle = await open(path, 'r+');
  return {
    handle,
    async commit() {
      await handle.close();
      try {
        await rename(path, target);
        return true;
      } catch (error) {
        if (codeOf(error) === 'ENOENT') return false;
        throw error;
      }
    },
    async release() {
      await handle.close();
      await rm(path, { force: true });
      await rmdir(lock).catch(ignore);
    },
  };
}
