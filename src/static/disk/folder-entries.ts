import { type Dirent, realpathSync, statSync } from 'node:fs';
import { opendir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { isHidden, type Root } from './root.js';

export const MAX_LISTED_ENTRIES = 200_000;

export interface FolderEntry {
  readonly name: string;
  readonly isFolder: boolean;
  readonly size: number;
  readonly modifiedMs: number;
}

/** Each batch is examined synchronously, with no trip to a thread for each entry; other requests run between batches. */
const BATCH_ENTRIES = 512;

let byName: Intl.Collator | undefined;

function describe(root: Root, path: string, dirent: Dirent): FolderEntry | undefined {
  try {
    if (!root.admits(dirent.isSymbolicLink() ? realpathSync.native(path) : path)) return undefined;
    const stats = statSync(path);
    if (!stats.isFile() && !stats.isDirectory()) return undefined;
    return { name: dirent.name, isFolder: stats.isDirectory(), size: stats.size, modifiedMs: stats.mtimeMs };
  } catch {
    // The entry is gone, is a broken link, or has a name that is not UTF-8. It could not be served either.
    return undefined;
  }
}

/** What a folder would serve: folders first, then by name, with numbers in their natural order. */
export async function readEntries(root: Root, path: string): Promise<FolderEntry[]> {
  const folder = await realpath(root.path + path);
  const entries: FolderEntry[] = [];
  if (!root.admits(folder)) return entries;
  for await (const dirent of await opendir(folder, { bufferSize: BATCH_ENTRIES })) {
    const entryPath = join(folder, dirent.name);
    const entry = isHidden(dirent.name) ? undefined : describe(root, entryPath, dirent);
    if (entry && entries.push(entry) === MAX_LISTED_ENTRIES) break;
  }
  byName ??= new Intl.Collator('en', { numeric: true });
  const { compare } = byName;
  return entries.sort(
    (left, right) => Number(right.isFolder) - Number(left.isFolder) || compare(left.name, right.name),
  );
}
