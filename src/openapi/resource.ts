import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { loadZlib } from '../base/libraries.js';
import { preferredEncodings } from '../http/headers/encodings.js';
import type { HeaderValues } from '../http/headers/headers.js';
import { respond } from '../http/response/respond.js';
import type { Reply } from '../http/response/response.js';

/** Chooses the answer for a request's `Accept-Encoding` and `If-None-Match`. */
export type Resource = (accepted: string, clientTags: string) => Reply;

/** Builds every answer for one file of the docs, once. */
export async function resourceOf(content: string | Buffer, type: string, more?: HeaderValues): Promise<Resource> {
  const etag = `W/"${createHash('sha256').update(content).digest('base64url')}"`;
  // The docs may stand behind a login, so no shared cache may keep them.
  const caching = { etag, 'cache-control': 'private, no-cache', vary: 'Accept-Encoding' };
  const headers = {
    ...caching,
    ...more,
    'content-type': `${type}; charset=utf-8`,
    'x-content-type-options': 'nosniff',
  };
  const unchanged = respond(304, null, caching);
  const plain = respond(200, content, headers);
  const gzipped = respond(200, await promisify(loadZlib().gzip)(content), { ...headers, 'content-encoding': 'gzip' });
  return (accepted, clientTags) => {
    if (clientTags.includes(etag)) return unchanged as Reply;
    return (preferredEncodings(accepted).includes('gzip') ? gzipped : plain) as Reply;
  };
}
