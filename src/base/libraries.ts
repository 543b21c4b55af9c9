// Libraries that several features share. Each is loaded at its first use, since many servers never need it.

import type { LRUCache } from 'lru-cache';
import { lazyRequire } from './require.js';

export function createLru<Value extends {}>(
  options: LRUCache.Options<string, Value, unknown>,
): LRUCache<string, Value> {
  const { LRUCache: Lru } = lazyRequire('lru-cache') as typeof import('lru-cache');
  return new Lru(options);
}

let zlib: typeof import('node:zlib') | undefined;

export function loadZlib(): typeof import('node:zlib') {
  zlib ??= lazyRequire('node:zlib') as typeof import('node:zlib');
  return zlib;
}

/** What zlib's functions give under the option `info`. `bytesWritten` is how much of the input they used. */
export interface ZlibOutcome {
  readonly buffer: Buffer;
  readonly engine: { readonly bytesWritten: number };
}
