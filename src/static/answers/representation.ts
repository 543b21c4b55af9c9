import type { Encoding } from '../../http/headers/encodings.js';
import { HeaderList, type HeaderValues } from '../../http/headers/headers.js';
import { Reply, ResponseHead } from '../../http/response/response.js';
import type { DiskFile } from '../disk/disk-file.js';
import { FileBody } from '../disk/file-body.js';
import { parseHttpDate, type Validators } from './preconditions.js';

/** What all encodings of one file have in common. */
export interface Description extends Omit<Validators, 'etag'> {
  readonly contentType: string;
  readonly cacheControl: string | undefined;
  readonly variesByEncoding: boolean;
  readonly extraHeaders: HeaderValues | undefined;
}

/** What a 304 leaves out, since it describes content (RFC 9110 §15.4.5). */
const CONTENT_HEADERS = { 'content-type': null, 'content-encoding': null, 'accept-ranges': null };

let lastDate = { seconds: 0, text: new Date(0).toUTCString() };

/** Formatting takes a microsecond of every cache miss, and the files of one deployment mostly share their date. */
function httpDate(seconds: number): string {
  if (seconds !== lastDate.seconds) lastDate = { seconds, text: new Date(seconds * 1000).toUTCString() };
  return lastDate.text;
}

/** The same directives, for browsers only: a shared cache must not hand a guarded file to someone else. */
export function keptPrivate(headers: HeaderList): HeaderList {
  const directives = (headers.get('cache-control') ?? '').split(',').map((directive) => directive.trim());
  const kept = directives.filter((directive) => !/^(public|private|s-maxage=.*|)$/i.test(directive));
  return headers.with({ 'cache-control': ['private', ...kept].join(', ') });
}

/** A file in one encoding. Its usual responses are built once, and then sent as they are. */
export class Representation implements Validators {
  readonly etag: string | null;
  readonly modified: number;
  readonly isDateAmbiguous: boolean;
  /** In memory, or to be streamed from disk. */
  readonly content: Uint8Array | DiskFile;
  readonly size: number;
  readonly #headers: HeaderList;
  /** Four cached replies: 200 and 304, each for an open route and for a guarded one. */
  readonly #replies: (Reply | undefined)[] = [undefined, undefined, undefined, undefined];

  constructor(description: Description, content: Uint8Array | DiskFile, tag: string, encoding?: Encoding) {
    const { contentType, cacheControl, variesByEncoding, extraHeaders } = description;
    this.content = content;
    this.size = content instanceof Uint8Array ? content.length : content.size;

    const etag = encoding ? `"${tag}-${encoding}"` : `"${tag}"`;
    const lastModified = httpDate(description.modified);
    const fields = ['content-type', contentType, 'etag', etag];
    fields.push('last-modified', lastModified);
    fields.push('accept-ranges', 'bytes', 'x-content-type-options', 'nosniff');
    if (encoding) fields.push('content-encoding', encoding);
    if (cacheControl) fields.push('cache-control', cacheControl);
    const headers = extraHeaders ? new HeaderList(fields).with(extraHeaders) : new HeaderList(fields);
    // The option `headers` may have replaced either validator, and clients send back what they were given.
    const sentDate = extraHeaders ? headers.get('last-modified') : lastModified;
    this.etag = extraHeaders ? headers.get('etag') : etag;
    this.modified = sentDate === lastModified ? description.modified : parseHttpDate(sentDate ?? '');
    this.isDateAmbiguous = sentDate === lastModified && description.isDateAmbiguous;
    this.#headers = variesByEncoding ? new HeaderList([...headers.fields, 'vary', 'Accept-Encoding']) : headers;
  }

  whole(isGuarded: boolean): Reply {
    const slot = isGuarded ? 1 : 0;
    this.#replies[slot] ??= new Reply(
      new ResponseHead(200, isGuarded ? keptPrivate(this.#headers) : this.#headers),
      this.content instanceof Uint8Array ? this.content : new FileBody(this.content, [{ start: 0, end: this.size }]),
    );
    return this.#replies[slot];
  }

  notModified(isGuarded: boolean): Reply {
    const slot = isGuarded ? 3 : 2;
    this.#replies[slot] ??= new Reply(new ResponseHead(304, this.whole(isGuarded).headers.with(CONTENT_HEADERS)), null);
    return this.#replies[slot];
  }
}
