import { setTimeout as sleep } from 'node:timers/promises';
import { fileHandler } from '../../dist/index.js';
import { folder } from './files.js';
import { serve } from './http.js';

/** Serves a temporary folder with these files. */
export async function site(files, options = {}, prefix = '/') {
  const root = folder(files);
  return { root, ...(await serve((server) => server.context(prefix, fileHandler(root, options)))) };
}

/** Just past the 100 ms within which a change must show. */
export const afterRevalidation = () => sleep(105);

/** Options under which the same small file is kept in memory, or streamed from disk. */
export const CACHED_AND_STREAMED = [
  ['cached', {}],
  ['streamed', { maxCachedFileSize: 0 }],
];
