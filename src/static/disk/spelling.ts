import { lstatSync, readdirSync } from 'node:fs';
import { ForgetfulMap } from '../../base/forgetful-map.js';
import { isAscii, normalName } from '../../base/text.js';

const MAX_REMEMBERED_FOLDERS = 10_000;
const REMEMBER_MS = 1000;
const PLAIN_NAME = /^[\x21-\x7e]*[^. ]$/;

/** When each folder was last seen to tell letter cases apart. */
const exactFolders = new ForgetfulMap<string, number>(MAX_REMEMBERED_FOLDERS);

function swapCase(name: string): string {
  return name.replace(/\p{L}/gu, (letter) =>
    letter === letter.toLowerCase() ? letter.toUpperCase() : letter.toLowerCase(),
  );
}

/** Whether the folder also finds the entry under another spelling. Linux disks rarely do, and a probe is cheap. */
function isLenientAbout(folder: string, name: string): boolean {
  const isPlain = PLAIN_NAME.test(name) && Buffer.byteLength(name) === name.length;
  if (isPlain && performance.now() - (exactFolders.get(folder) ?? -Infinity) < REMEMBER_MS) return false;
  const others = new Set([swapCase(name), name.normalize('NFC'), name.normalize('NFD'), name.replace(/[. ]+$/, '')]);
  others.delete(name);
  for (const other of others) {
    if (exists(`${folder}/${other}`)) return true;
  }
  if (isPlain && others.size > 0) exactFolders.set(folder, performance.now());
  return false;
}

function exists(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch {
    // Another spelling can be longer than a name may be.
    return false;
  }
}

/**
 * Whether every segment of a path that was found is spelt as on disk. The router compares exactly, so
 * `/PRIVATE/x` misses the guard on `/private`; a case-blind disk would still find the file.
 */
export function isSpeltAsOnDisk(root: string, path: string): boolean {
  let folder = root;
  for (const name of path.split('/')) {
    if (name === '') continue;
    const needsListing = process.platform !== 'linux' || isLenientAbout(folder, name);
    if (needsListing && !readdirSync(folder).includes(name)) return false;
    folder += `/${name}`;
  }
  return true;
}

/** The path as the disk has it, where each name may be in another normal form. macOS saves NFD, and links are typed as NFC. */
export function spellingOnDisk(root: string, path: string): string | undefined {
  if (isAscii(path)) return exists(root + path) ? path : undefined;
  let found = '';
  for (const name of path.split('/').slice(1)) {
    const folder = root + found;
    const spelling = [name, normalName(name), normalName(name, 'NFD')].find(
      (form) => exists(`${folder}/${form}`) && isListed(folder, form),
    );
    if (spelling === undefined) return undefined;
    found += `/${spelling}`;
  }
  return found;
}

function isListed(folder: string, name: string): boolean {
  try {
    return isSpeltAsOnDisk(folder, name);
  } catch {
    return false;
  }
}
