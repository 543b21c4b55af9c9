import type { LRUCache } from 'lru-cache';
import { ForgetfulMap } from '../../base/forgetful-map.js';
import { createLru } from '../../base/libraries.js';
import type { DiskFile } from '../disk/disk-file.js';
import type { Asset } from './asset.js';

const HOT_SHARE = 0.8;
/** Each takes about 400 bytes. */
const MAX_REMEMBERED_FILES = 20_000;

/**
 * A segmented LRU that is bounded in bytes. A file is new until it is asked for again, and new files leave first,
 * so a crawler that reads every file once pushes out none that are in demand.
 */
export class AssetStore {
  readonly #maxBytes: number;
  readonly #new: LRUCache<string, Asset>;
  readonly #hot: LRUCache<string, Asset>;
  /** What is known of files whose bytes were pushed out. */
  readonly #evicted = new ForgetfulMap<string, DiskFile>(MAX_REMEMBERED_FILES);

  constructor(maxBytes: number) {
    const segment = { maxSize: Number.MAX_SAFE_INTEGER, sizeCalculation: (asset: Asset) => asset.weight };
    this.#maxBytes = maxBytes;
    this.#new = createLru(segment);
    this.#hot = createLru(segment);
  }

  get bytes(): number {
    return this.#new.calculatedSize + this.#hot.calculatedSize;
  }

  get(path: string): Asset | undefined {
    const hot = this.#hot.get(path);
    if (hot !== undefined) return hot;
    const asset = this.#new.peek(path);
    if (asset === undefined) return undefined;
    this.#new.delete(path);
    this.#hot.set(path, asset);
    return asset;
  }

  peek(path: string): Asset | undefined {
    return this.#hot.peek(path) ?? this.#new.peek(path);
  }

  /** Stores the asset, and counts its present size against the cache's limit. */
  set(asset: Asset): void {
    const segment = this.#hot.has(asset.path) ? this.#hot : this.#new;
    this.#evicted.delete(asset.path);
    segment.delete(asset.path);
    segment.set(asset.path, asset);
    while (this.bytes > this.#maxBytes) {
      const isHotFull = this.#hot.calculatedSize > this.#maxBytes * HOT_SHARE || this.#new.size <= 1;
      const { path, file } = (isHotFull && this.#hot.size > 0 ? this.#hot : this.#new).pop() as Asset;
      if (!file.isQuickToRead) continue;
      file.bytes = undefined;
      this.#evicted.set(path, file);
    }
  }

  /** The file that this path gave when it was last cached, without its bytes. */
  evicted(path: string): DiskFile | undefined {
    return this.#evicted.get(path);
  }

  delete(path: string): void {
    this.#evicted.delete(path);
    this.#hot.delete(path);
    this.#new.delete(path);
  }
}
