import { randomUUID } from 'node:crypto';
import { link, mkdir, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ignore } from '../base/async.js';
import { codeOf, fileProblem, TurnpikeError } from '../base/errors.js';

const HEARTBEAT_MS = 5000;
const STALE_MS = 30_000;

function storeError(verb: string, file: string, cause: unknown): TurnpikeError {
  return new TurnpikeError('TURNPIKE_TLS', `Cannot ${verb} ${file} in the certificate store: ${fileProblem(cause)}`, {
    cause,
  });
}

export async function readIfThere(file: string): Promise<string | undefined> {
  try {
    return await readFile(file, 'utf8');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw storeError('read', file, error);
  }
}

/** A reader, and a machine that lost power, finds the whole text under the file's name or none of it. */
async function publish(file: string, text: string, place: (draft: string) => Promise<void>): Promise<void> {
  const draft = join(dirname(file), `.draft-${randomUUID()}`);
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await writeFile(draft, text, { mode: 0o600, flag: 'wx', flush: true });
    await place(draft);
  } catch (error) {
    throw storeError('write', file, error);
  } finally {
    await remove(draft);
  }
}

export function replace(file: string, text: string): Promise<void> {
  return publish(file, text, (draft) => rename(draft, file));
}

/** Of several machines that make the file at once, the first wins. */
export function createIfMissing(file: string, text: string): Promise<void> {
  // Some network file systems have no hard links, and a rename is the next best there.
  return publish(file, text, (draft) =>
    link(draft, file).catch((error: unknown) => (codeOf(error) === 'EEXIST' ? undefined : rename(draft, file))),
  );
}

/** For a file that does no harm if it stays. */
export function remove(file: string): Promise<void> {
  return rm(file, { force: true }).catch(ignore);
}

/** Ages are measured against our own file, so the machines' clocks need not agree. */
async function hasRival(own: string): Promise<boolean> {
  const now = (await stat(own)).mtimeMs;
  for (const name of await readdir(dirname(own))) {
    const file = join(dirname(own), name);
    const stats = file === own ? undefined : await stat(file).catch(ignore);
    if (stats === undefined) continue;
    if (now - stats.mtimeMs < STALE_MS) return true;
    await remove(file);
  }
  return false;
}

/**
 * Does the work unless another process is at it. Each contender puts a file into the folder and then looks for others,
 * so two cannot both find themselves alone. The file of a process that was killed goes stale, and is removed.
 */
export async function unlessClaimed(folder: string, work: () => Promise<void>): Promise<void> {
  const own = join(folder, randomUUID());
  await replace(own, '\n');
  const heartbeat = setInterval(() => writeFile(own, '\n', { flag: 'r+' }).catch(ignore), HEARTBEAT_MS);
  try {
    if (!(await hasRival(own))) await work();
  } finally {
    clearInterval(heartbeat);
    await remove(own);
  }
}
