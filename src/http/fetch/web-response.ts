import { invalidArgument } from '../../base/errors.js';
import type { ZlibOutcome } from '../../base/libraries.js';
import { loadZlib } from '../../base/libraries.js';
import { codingsOf } from '../body/codings.js';
import type { Exchange } from '../exchange/exchange.js';
import { weakened } from '../headers/encodings.js';
import { checkedHeaderText, HeaderList } from '../headers/headers.js';
import { endToEnd } from '../headers/hop-by-hop.js';
import { type Payload, Reply, ResponseHead } from '../response/response.js';
import { WebBody } from '../response/web-body.js';

const DECODED_BY_FETCH = ['gzip', 'x-gzip', 'deflate', 'br'];
const SIGNATURES = new Map([
  ['gzip', [0x1f, 0x8b]],
  ['zstd', [0x28, 0xb5, 0x2f, 0xfd]],
]);
const SAMPLE_BYTES = 64 * 1024;
/** A shorter start says too little, unless it is known to be the whole body. */
const MIN_START_BYTES = 16;

/** It goes by the tag, since reading the global `Response` loads all of `fetch`. */
export function isWebResponse(value: unknown): value is Response {
  return (value as { [Symbol.toStringTag]?: string } | null | undefined)?.[Symbol.toStringTag] === 'Response';
}

function headersOf({ headers }: Response): HeaderList {
  const fields: string[] = [];
  // Iterating gives each `Set-Cookie` on its own.
  for (const [name, value] of headers) fields.push(name, checkedHeaderText(name, value));
  return endToEnd(new HeaderList(fields));
}

function looksEncoded(coding: string, start: Uint8Array, isWhole: boolean): boolean {
  const signature = SIGNATURES.get(coding.replace(/^x-/, ''));
  if (signature)
    return (
      start.length > 0 && signature.every((byte, index) => start[index] === byte || (index >= start.length && !isWhole))
    );
  if (coding !== 'br' && coding !== 'deflate') return true;
  // These two have no signature, but plain text is all but never a valid start.
  const zlib = loadZlib();
  const { BROTLI_OPERATION_FLUSH, Z_SYNC_FLUSH } = zlib.constants;
  const finishFlush = isWhole ? undefined : coding === 'br' ? BROTLI_OPERATION_FLUSH : Z_SYNC_FLUSH;
  try {
    const options = { finishFlush, maxOutputLength: SAMPLE_BYTES, info: true };
    const decode = coding === 'br' ? zlib.brotliDecompressSync : zlib.inflateSync;
    const { engine } = decode(start, options) as unknown as ZlibOutcome;
    // Some digits are by themselves a whole, empty Brotli stream.
    return engine.bytesWritten === start.length && !/^\d$/.test(String.fromCharCode(...start.subarray(0, 2)));
  } catch (error) {
    return error instanceof RangeError;
  }
}

/**
 * `fetch` decodes a body, and leaves its `Content-Encoding` in place. Whether it decodes zstd depends on Node's
 * version, and a copy such as `new Response(upstream.body, upstream)` hides its origin. For those the bytes decide.
 */
async function wasDecoded(response: Response, body: WebBody | null): Promise<boolean> {
  const [first, second] = body?.firstReads ?? [];
  const codings = codingsOf(response.headers.get('content-encoding'));
  if (codings.length === 0) return false;
  if (response.type !== 'default' && codings.every((coding) => DECODED_BY_FETCH.includes(coding))) return true;
  const start = (await first)?.value;
  if (start === undefined) return false;
  const isWhole = start.length < MIN_START_BYTES && (await second)?.value === undefined;
  return !looksEncoded(codings.at(-1) as string, start, isWhole);
}

export async function replyFrom(response: Response, exchange: Exchange): Promise<Reply> {
  if (response.bodyUsed)
    throw invalidArgument('The body of this Response has already been read; return a new one, or a clone');
  const stream = response.body;
  const pieces = stream && new WebBody(stream);
  // A body that is all there goes out with its length.
  const body: Payload = pieces && ((await pieces.whole()) ?? pieces);
  if (body instanceof WebBody) exchange.releaseAtFinish(body);
  let headers = headersOf(response);
  if (headers.first('content-encoding') !== '' && (await wasDecoded(response, pieces)))
    headers = headers.with({
      'content-encoding': null,
      'content-length': null,
      'accept-ranges': null,
      etag: weakened(headers),
    });
  return new Reply(new ResponseHead(response.status, headers), body);
}
