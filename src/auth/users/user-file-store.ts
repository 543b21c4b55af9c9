import { type FileHandle, open, readlink, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { ignore } from '../../base/async.js';
import { codeOf, TurnpikeError } from '../../base/errors.js';
import { lockForDraft } from './file-lock.js';
import { readUserFile, userFileError } from './user-file.js';
import { decodeUserFile, type UserFileText } from './user-file-text.js';

const NEW_FILE_MODE = 0o600;
const MAX_ATTEMPTS = 5;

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

async function fill(draft: FileHandle, bytes: Buffer, target: string): Promise<void> {
  const [before, own] = [await stat(target).catch(ignore), await draft.stat()];
  await draft.writeFile(bytes);
  // If the owner cannot be kept, the server might lose its access; that is an error, not a detail.
  if (before && (before.uid !== own.uid || before.gid !== own.gid)) await draft.chown(before.uid, before.gid);
  await draft.chmod(before ? before.mode & 0o7777 : NEW_FILE_MODE);
  await draft.sync();
}

/** A rename is durable only once its folder is synced. */
async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path);
  await folder.sync().finally(() => folder.close());
}

/** Changes the file under a lock. A crash at any moment leaves the old file or the new one. */
export async function rewriteUserFile(
  path: string,
  change: (text: UserFileText) => readonly string[],
  whenMissing: 'create' | 'fail',
): Promise<void> {
  const unlessNew = (error: TurnpikeError): UserFileText => {
    if (whenMissing === 'fail' || codeOf(error.cause) !== 'ENOENT') throw error;
    return decodeUserFile(Buffer.alloc(0));
  };
  try {
    const target = await targetOf(path);
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const draft = await lockForDraft(target);
      try {
        const text = await readUserFile(target).catch(unlessNew);
        await fill(draft.handle, text.encode(change(text)), target);
        if (await draft.commit()) return await syncFolder(dirname(target));
      } finally {
        await draft.release();
      }
    }
    throw new Error('other writers kept taking the lock');
  } catch (error) {
    throw error instanceof TurnpikeError ? error : userFileError('write', path, error);
  }
}
