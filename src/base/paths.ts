import { realpathSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Symlinks are kept, so that one that is moved later is followed to its new target. */
export function absolutePath(location: string | URL): string {
  return location instanceof URL || location.startsWith('file:') ? fileURLToPath(location) : resolve(location);
}

/** The user files, TLS keys and certificate stores that this process has opened. No file handler serves them, wherever they lie. */
export const secretFiles = new Set<string>();

export function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** It is empty for a path that leads nowhere. */
export function realPathOrEmpty(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return '';
  }
}
