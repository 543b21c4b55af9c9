import { existsSync } from 'node:fs';
import { type Awaitable, andThen, isThenable } from '../../base/async.js';
import { type Encoding, SIDECAR_SUFFIXES } from '../../http/headers/encodings.js';
import type { ContentType } from '../answers/content-type.js';
import { type Description, Representation } from '../answers/representation.js';
import type { DiskFile } from '../disk/disk-file.js';
import type { NoFile } from '../disk/root.js';
import { compress, MIN_COMPRESSED_BYTES } from './compress.js';

/** What an asset needs from the cache that holds it. */
export interface AssetHome {
  readonly compresses: boolean;
  isCurrent(file: DiskFile): boolean;
  load(path: string): Awaitable<DiskFile | NoFile>;
  /** The asset has gained or lost an encoding. */
  reweigh(asset: Asset): void;
}

interface Sidecar {
  readonly file: DiskFile;
  readonly representation: Representation;
}

const ENCODING_BITS: Readonly<Record<Encoding, number>> = { br: 1, zstd: 2, gzip: 4 };

/** Headers, keys and objects, for each representation. */
const OVERHEAD_BYTES = 1024;

/** A deployment may copy a sidecar some time before its file. */
const COPY_ORDER_SLACK_MS = 10_000;

/**
 * A sidecar was made from another version if it is older than its file (some tools keep whole seconds
 * only), or if the file was put in place after it, as in a rollback.
 */
function isStale(sidecar: DiskFile, original: DiskFile, wasSeenToChange: boolean): boolean {
  const resolution = sidecar.modifiedMs % 1000 === 0 ? 1000 : 1;
  if (Math.floor(sidecar.modifiedMs / resolution) < Math.floor(original.modifiedMs / resolution)) return true;
  return original.changedMs - sidecar.changedMs > (wasSeenToChange ? 0 : COPY_ORDER_SLACK_MS);
}

/** A file in the cache, with the encodings that clients have asked for so far. */
export class Asset {
  readonly path: string;
  /** Replaced when the same content is read again. */
  file: DiskFile;
  readonly type: ContentType;
  readonly identity: Representation;
  readonly #description: Description;
  readonly #home: AssetHome;
  readonly #wasSeenToChange: boolean;
  #sidecars: Map<Encoding, Sidecar> | undefined;
  #compressed: Map<Encoding, Awaitable<Representation>> | undefined;

  constructor(
    path: string,
    file: DiskFile,
    type: ContentType,
    description: Description,
    home: AssetHome,
    wasSeenToChange: boolean,
  ) {
    this.#wasSeenToChange = wasSeenToChange;
    this.path = path;
    this.file = file;
    this.type = type;
    this.identity = new Representation(description, file.bytes ?? file, file.tag);
    this.#description = description;
    this.#home = home;
  }

  get weight(): number {
    const weigh = ({ content }: Representation): number =>
      OVERHEAD_BYTES + (content instanceof Uint8Array ? content.length : 0);
    let weight = weigh(this.identity);
    for (const sidecar of this.#sidecars?.values() ?? []) weight += weigh(sidecar.representation);
    for (const compressed of this.#compressed?.values() ?? []) {
      if (!isThenable(compressed) && compressed !== this.identity) weight += weigh(compressed);
    }
    return weight;
  }

  /** The best sidecar; failing that, the file compressed here; failing that, the file as it is. */
  select(encodings: readonly Encoding[], from = 0): Awaitable<Representation> {
    for (let index = from; index < encodings.length; index++) {
      const sidecar = this.#sidecar(encodings[index] as Encoding);
      if (sidecar instanceof Representation) return sidecar;
      if (sidecar !== undefined) return sidecar.then((found) => found ?? this.select(encodings, index + 1));
    }
    if (!this.type.isCompressible) return this.identity;
    // Node 20 has no zstd.
    const encoding = encodings.find((candidate) => candidate !== 'zstd');
    return encoding === undefined ? this.identity : this.#compress(encoding);
  }

  #sidecar(encoding: Encoding): Awaitable<Representation | undefined> {
    if (this.file.absentSidecars & ENCODING_BITS[encoding]) return undefined;
    const known = this.#sidecars?.get(encoding);
    if (known && this.#home.isCurrent(known.file)) return known.representation;

    // Most files have none, and a failed open costs an exception.
    const suffix = SIDECAR_SUFFIXES[encoding];
    const loading = existsSync(this.file.path + suffix) ? this.#home.load(this.path + suffix) : 'missing';
    return andThen(loading, (file) => {
      if (typeof file === 'string' || isStale(file, this.file, this.#wasSeenToChange)) {
        this.file.absentSidecars |= ENCODING_BITS[encoding];
        if (this.#sidecars?.delete(encoding)) this.#home.reweigh(this);
        return undefined;
      }
      const representation = new Representation(this.#description, file.bytes ?? file, file.tag, encoding);
      this.#sidecars ??= new Map();
      this.#sidecars.set(encoding, { file, representation });
      this.#home.reweigh(this);
      return representation;
    });
  }

  #compress(encoding: 'br' | 'gzip'): Awaitable<Representation> {
    const known = this.#compressed?.get(encoding);
    if (known) return known;
    const { bytes, tag } = this.file;
    const isWorthIt = this.#home.compresses && bytes && bytes.length >= MIN_COMPRESSED_BYTES;
    const compressing = isWorthIt ? compress(bytes, encoding) : undefined;
    if (compressing === undefined) return this.identity;

    this.#compressed ??= new Map();
    const compressed = this.#compressed;
    const pending = compressing.then(
      (result) => {
        const isSmaller = result.length < this.identity.size;
        const representation = isSmaller ? new Representation(this.#description, result, tag, encoding) : this.identity;
        compressed.set(encoding, representation);
        this.#home.reweigh(this);
        return representation;
      },
      () => {
        compressed.delete(encoding);
        return this.identity;
      },
    );
    compressed.set(encoding, pending);
    return pending;
  }
}
