import { type Awaitable, andThen, isThenable } from '../../base/async.js';
import { addMeter } from '../../base/readings.js';
import { HeaderList, type HeaderValues } from '../../http/headers/headers.js';
import { contentTypeOf, withOwnTypes } from '../answers/content-type.js';
import { type DiskFile, loadFile } from '../disk/disk-file.js';
import { Notices } from '../disk/notices.js';
import type { NoFile, Root } from '../disk/root.js';
import type { FileHandlerOptions } from '../options.js';
import { Asset, type AssetHome } from './asset.js';
import { AssetStore } from './asset-store.js';

const MIB = 1024 * 1024;

/** Weakly held, so that the cache of a removed context can be collected. */
const caches = new Set<WeakRef<AssetStore>>();
let hits = 0;
let misses = 0;

addMeter((figures) => {
  figures.cacheHits += hits;
  figures.cacheMisses += misses;
  hits = misses = 0;
  for (const cache of caches) figures.cacheBytes += cache.deref()?.bytes ?? 0;
});

function checkedCacheControl(value: string | undefined): string | undefined {
  return HeaderList.EMPTY.with({ 'cache-control': value }).get('cache-control') ?? undefined;
}

/** Finds files in memory, or else on the disk. Paths that give no file are never stored. */
export class FileCache implements AssetHome {
  readonly compresses: boolean;
  readonly #revalidateMs: number;
  readonly #notices: Notices;
  readonly #root: Root;
  readonly #assets: AssetStore;
  readonly #reading = new Map<string, { startedAt: number; result: Promise<DiskFile | NoFile> }>();
  readonly #typeOf: typeof contentTypeOf;
  readonly #maxKeptBytes: number;
  readonly #cacheControlFor: (path: string) => string | undefined;
  readonly #extraHeaders: HeaderValues | undefined;

  constructor(root: Root, options: FileHandlerOptions) {
    const { cacheSize = 64 * MIB, maxCachedFileSize = 4 * MIB, cacheControl = 'no-cache' } = options;
    this.#revalidateMs = options.revalidateMs ?? 100;
    this.compresses = options.compress ?? true;
    this.#root = root;
    this.#typeOf = options.types ? withOwnTypes(options.types) : contentTypeOf;
    this.#notices = new Notices(root);
    this.#assets = new AssetStore(cacheSize);
    this.#maxKeptBytes = Math.min(maxCachedFileSize, cacheSize / 4);
    this.#extraHeaders = options.headers && { ...options.headers };
    const fixedValue = typeof cacheControl === 'string' ? checkedCacheControl(cacheControl) : undefined;
    this.#cacheControlFor =
      typeof cacheControl === 'string' ? () => fixedValue : (path) => checkedCacheControl(cacheControl(path));
    for (const cache of caches) if (!cache.deref()) caches.delete(cache);
    caches.add(new WeakRef(this.#assets));
  }

  find(path: string): Awaitable<Asset | NoFile> {
    const cached = this.#assets.get(path);
    if (cached !== undefined && this.isCurrent(cached.file)) {
      if (cached.file.bytes) hits++;
      return cached;
    }
    const evicted = cached === undefined ? this.#assets.evicted(path) : undefined;
    if (evicted !== undefined && this.isCurrent(evicted) && evicted.readAgain()) {
      misses++;
      return this.#admit(path, evicted);
    }
    return andThen(this.load(path), (file) => {
      if (typeof file !== 'string') return this.#admit(path, file);
      this.#assets.delete(path);
      return file;
    });
  }

  /** Whether the file is cached, and has not changed. */
  has(path: string): boolean {
    const asset = this.#assets.peek(path);
    return asset !== undefined && this.isCurrent(asset.file);
  }

  isCurrent(file: DiskFile): boolean {
    return file.isCurrent(this.#revalidateMs, this.#notices);
  }

  /** Concurrent misses share one read. One that joins a slow read checks afterwards that the file is still the same. */
  load(path: string, askedAt = performance.now()): Awaitable<DiskFile | NoFile> {
    const shared = this.#reading.get(path);
    if (shared && askedAt - shared.startedAt < this.#revalidateMs) return shared.result;
    if (shared) {
      return shared.result.then((file) =>
        typeof file !== 'string' && file.isCurrent(0) ? file : this.load(path, askedAt),
      );
    }
    const startedAt = performance.now();
    const loading = loadFile(this.#root, path, this.#maxKeptBytes);
    if (typeof loading !== 'string') misses++;
    if (!isThenable(loading)) return loading;
    const result = loading.finally(() => this.#reading.delete(path));
    this.#reading.set(path, { startedAt, result });
    return result;
  }

  reweigh(asset: Asset): void {
    if (this.#assets.peek(asset.path) === asset) this.#assets.set(asset);
  }

  #admit(path: string, file: DiskFile): Asset {
    const previous = this.#assets.peek(path);
    if (previous?.file.tag === file.tag && previous.file.modifiedMs === file.modifiedMs) {
      // Its encodings still hold, and so do its bytes.
      previous.file = file.sharingBytesWith(previous.file);
      return previous;
    }
    const now = Math.floor(Date.now() / 1000);
    // RFC 9110 §8.8.2.1: never later than now.
    const modified = Math.min(now, Math.floor(file.modifiedMs / 1000));
    const type = this.#typeOf(path, file.isUtf8);
    const description = {
      modified,
      isDateAmbiguous: previous?.identity.modified === modified,
      contentType: type.header,
      cacheControl: this.#cacheControlFor(path),
      variesByEncoding: type.mayHaveSidecar,
      extraHeaders: this.#extraHeaders,
    };
    const asset = new Asset(path, file, type, description, this, previous !== undefined);
    this.#assets.set(asset);
    return asset;
  }
}
