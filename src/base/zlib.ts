import { lazyRequire } from './require.js';

let loaded: typeof import('node:zlib') | undefined;

/** It is loaded at its first use, since many servers never compress or decompress. */
export function loadZlib(): typeof import('node:zlib') {
  loaded ??= lazyRequire('node:zlib') as typeof import('node:zlib');
  return loaded;
}
