import type { LRUCache } from 'lru-cache';
import { lazyRequire } from './require.js';

export function createLru<Value extends {}>(
  options: LRUCache.Options<string, Value, unknown>,
): LRUCache<string, Value> {
  const { LRUCache: Lru } = lazyRequire('lru-cache') as typeof import('lru-cache');
  return new Lru(options);
}
