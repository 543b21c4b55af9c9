import { constants } from 'node:fs';
import { access, type FileHandle, open, readlink, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { lock } from 'proper-lockfile';
import { ignore } from '../base/async.js';
import { codeOf, TurnpikeError } from '../base/errors.js';
import { readUserFile, userFileError } from './user-file.js';
import { decodeUserFile, type UserFileText } from './user-file-text.js';

const NEW_FILE_MODE = 0o600;
/** A writer that was killed leaves its lock behind; after this long without a refresh, it is taken over. */
const STALE_LOCK_MS = 5000;
const LOCK_RETRIES = { retries: 600, minTimeout: 20, maxTimeout: 100, randomize: true };

/** Where the content really lives, so that a symlink survives the rename. It need not exist yet. */
async function targetOf(path: string): Promise<string> {
  try {
    return await realpath(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    const link = await readlink(path).catch(ignore);
    return link ? targetOf(resolve(dirname(path), link)) : join(await realpath(dirname(path)), basename(path));
  }
}

/** A dotfile, so that no file handler serves it. */
function siblingOf(target: string, suffix: string): string {
  return join(dirname(target), `.${basename(target)}.${suffix}`);
}

async function using(opening: Promise<FileHandle>, use: (handle: FileHandle) => Promise<void>): Promise<void> {
  const handle = await opening;
  try {
    await use(handle);
  } finally {
    await handle.close();
  }
}

async function replace(target: string, bytes: Buffer, checkLock: () => void): Promise<void> {
  const before = await stat(target).catch(ignore);
  const draft = siblingOf(target, 'new');
  await rm(draft, { force: true });
  try {
    await using(open(draft, 'wx', NEW_FILE_MODE), async (handle) => {
      await handle.writeFile(bytes);
      const own = await handle.stat();
      // If the owner cannot be kept, the server might lose its access; that is an error, not a detail.
      if (before && (before.uid !== own.uid || before.gid !== own.gid)) await handle.chown(before.uid, before.gid);
      await handle.chmod(before ? before.mode & 0o7777 : NEW_FILE_MODE);
      await handle.sync();
    });
    checkLock();
    await rename(draft, target);
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  }
  // The rename itself is durable only once the folder is synced.
  if (process.platform !== 'win32') await using(open(dirname(target)), (folder) => folder.sync());
}

/** Changes the file under a lock. A crash at any moment leaves the old file or the new one. */
export async function rewriteUserFile(
  path: string,
  change: (text: UserFileText) => readonly string[],
  whenMissing: 'create' | 'fail',
): Promise<void> {
  try {
    const target = await targetOf(path);
    // The lock retries on every error, so a folder that is read-only is found out first.
    await access(dirname(target), constants.W_OK);
    let lockLoss: Error | undefined;
    const release = await lock(target, {
      realpath: false,
      lockfilePath: siblingOf(target, 'lock'),
      stale: STALE_LOCK_MS,
      retries: LOCK_RETRIES,
      onCompromised: (error) => {
        lockLoss = error;
      },
    });
    try {
      const text = await readUserFile(target).catch((error: TurnpikeError) => {
        if (whenMissing === 'fail' || codeOf(error.cause) !== 'ENOENT') throw error;
        return decodeUserFile(Buffer.alloc(0));
      });
      await replace(target, text.encode(change(text)), () => {
        if (lockLoss) throw lockLoss;
      });
    } finally {
      await release().catch(ignore);
    }
  } catch (error) {
    throw error instanceof TurnpikeError ? error : userFileError('write', path, error);
  }
}
