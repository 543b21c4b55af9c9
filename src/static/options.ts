import {
  aBoolean,
  aDuration,
  aFunction,
  anInteger,
  anObject,
  aPath,
  aString,
  either,
  listOf,
  type Rules,
  rule,
} from '../base/options.js';
import type { HeaderValues } from '../http/headers/headers.js';

/** The options of `fileHandler`. */
export interface FileHandlerOptions {
  /** Lists folders that have no index page. Off by default: a listing shows files that nothing links to. */
  listing?: boolean;
  /** Serves `/about` from `about.html`, and the root's `404.html` for what is missing. Off by default. */
  cleanUrls?: boolean;
  /** Content types by extension (`.cjs`), by name, or by path below the root (`/feed`). They are sent as given. */
  types?: Readonly<Record<string, string>>;
  /** The page, relative to the root, for navigations that match no file. `true` means `index.html`. Off by default. */
  spa?: boolean | string;
  /** The page, relative to the root, that is sent with status 404. By default, a line of plain text. */
  notFound?: string;
  /**
   * `no-cache` by default, so that browsers revalidate. A function gets the file's path below the root
   * (`/css/site.css`) when the file enters the cache. Under an authenticator the value is made `private`.
   */
  cacheControl?: string | ((path: string) => string | undefined);
  /** Added to every file and listing; they replace Turnpike's own of the same name. */
  headers?: HeaderValues;
  /** Compresses cacheable text that has no sidecar. On by default. */
  compress?: boolean;
  /** The size of this handler's cache in each worker, in bytes. 64 MiB by default; 0 turns it off. */
  cacheSize?: number;
  /** Larger files are streamed from disk. 4 MiB by default, and never more than a quarter of `cacheSize`. */
  maxCachedFileSize?: number;
  /** How long a cached file is trusted before the disk is asked again. 100 by default. */
  revalidateMs?: number;
  /** Files and folders that are neither served nor listed. A relative path counts from the root and from the working folder. */
  exclude?: readonly (string | URL)[];
}

export const FILE_HANDLER_RULES: Rules<FileHandlerOptions> = {
  listing: aBoolean,
  cleanUrls: aBoolean,
  types: rule(
    'an object whose values are types such as "text/plain"',
    (value) =>
      anObject.accepts(value) &&
      Object.values(value as object).every((type) => /^[\w.+-]+\/[\w.+-]+(;[ -~]*)?$/.test(type)),
  ),
  spa: either(aBoolean, aString),
  notFound: aString,
  cacheControl: either(aString, aFunction),
  headers: anObject,
  compress: aBoolean,
  cacheSize: anInteger(0),
  maxCachedFileSize: anInteger(0, 2 ** 30),
  revalidateMs: aDuration(),
  exclude: listOf(aPath),
};
