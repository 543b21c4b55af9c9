import { lazyRequire } from './require.js';

let loaded: typeof import('node:zlib') | undefined;

/** It is loaded at its first use, since many servers never compress or decompress. */
export function loadZlib(): typeof import('node:zlib') {
  loaded ??= lazyRequire('node:zlib') as typeof import('node:zlib');
  return loaded;
}

/** What zlib's functions give under the option `info`. `bytesWritten` is how much of the input they used. */
export interface ZlibOutcome {
  readonly buffer: Buffer;
  readonly engine: { readonly bytesWritten: number };
}
