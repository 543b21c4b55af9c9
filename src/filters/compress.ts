import { type Awaitable, andThen } from '../base/async.js';
import { anInteger, checkOptions } from '../base/options.js';
import type { Filter } from '../http/contracts.js';
import { routed } from '../http/exchange/routed-request.js';
import { preferredEncodings, weakened } from '../http/headers/encodings.js';
import { withVary } from '../http/headers/headers.js';
import { isBodiless } from '../http/headers/status.js';
import { withNeeds } from '../http/needs.js';
import { BodySource } from '../http/response/body-source.js';
import {
  EMPTY_COMMENT,
  isPlainEventStream,
  isStream,
  type Payload,
  Reply,
  reportedLength,
  sendsHeadEarly,
} from '../http/response/response.js';
import { type Coding, CompressedStream, compressWhole } from './compressors.js';

/** The options of `compress`. */
export interface CompressOptions {
  /** A smaller body goes out as it is. 1,024 by default. */
  minBytes?: number;
}

/** Text, and the fonts and images that have no compression of their own. */
const COMPRESSIBLE =
  /^(text\/|[^;]*[/+.-](json|ndjson|jsonl|xml|javascript|wasm|yaml|ttf|otf|sfnt|opentype|truetype|fontobject|icon|bmp)\s*(;|$))/i;
/** A body with any of these is encoded, partial, or vouched for byte by byte. */
const FINAL_HEADERS = ['content-encoding', 'content-range', 'content-digest', 'repr-digest', 'digest'];

function isWorthIt(reply: Reply, minBytes: number): boolean {
  const { status, headers, body } = reply;
  // A file that is streamed from disk keeps its length and ranges. A sidecar is the way to send it compressed.
  if (isBodiless(status) || status === 206 || body === null || body instanceof BodySource) return false;
  return (
    (reportedLength(reply) ?? Infinity) >= minBytes &&
    COMPRESSIBLE.test(headers.first('content-type')) &&
    !FINAL_HEADERS.some((name) => headers.has(name)) &&
    !/\bno-transform\b/i.test(headers.get('cache-control') ?? '')
  );
}

function varying(reply: Reply): Reply {
  const isSaid = /\*|accept-encoding/i.test(reply.headers.get('vary') ?? '');
  return isSaid ? reply : reply.with({ headers: withVary(reply.headers, 'Accept-Encoding') });
}

function compressed(reply: Reply, coding: Coding): Awaitable<Payload> | undefined {
  const { body } = reply;
  if (!isStream(body)) return compressWhole(body as string | Uint8Array, coding);
  const length = reportedLength(reply);
  const filler = length === undefined && isPlainEventStream(reply) ? EMPTY_COMMENT : '';
  const opening = sendsHeadEarly(reply) ? filler : undefined;
  return CompressedStream.hasRoom ? new CompressedStream(body, coding, length, opening) : undefined;
}

function encode(reply: Reply, coding: Coding): Awaitable<Reply> {
  return andThen(compressed(reply, coding), (body) => {
    if (body === undefined) return reply;
    const headers = {
      'content-encoding': coding,
      'content-length': null,
      'accept-ranges': null,
      etag: weakened(reply.headers),
    };
    return new Reply(reply.with({ headers }).head, body);
  });
}

/** A 304 carries the `Vary` and the ETag that its 200 had. The client's own tag shows whether that one was compressed. */
function confirm(reply: Reply, clientTags: string): Reply {
  const etag = weakened(reply.headers);
  return varying(etag && clientTags.includes(etag) ? reply.with({ headers: { etag } }) : reply);
}

/**
 * A filter that compresses text, JSON and the like with Brotli or gzip, whichever the client prefers.
 *
 * @example server.group('/api', { filters: [compress()] });
 */
export function compress(options: CompressOptions = {}): Filter {
  checkOptions('compress', options, { minBytes: anInteger(0) });
  const { minBytes = 1024 } = options;
  return withNeeds<Filter>({ atOnce: ['headers'], isPrompt: true }, (given, next) => {
    const req = routed(given);
    const [accepted, clientTags] = [req.firstHeader('accept-encoding'), req.firstHeader('if-none-match')];
    return andThen(next() as Awaitable<Reply>, (reply) => {
      if (reply.status === 304) return confirm(reply, clientTags);
      if (!isWorthIt(reply, minBytes)) return reply;
      const coding = preferredEncodings(accepted).find((encoding) => encoding !== 'zstd');
      return coding ? encode(varying(reply), coding) : varying(reply);
    });
  });
}
