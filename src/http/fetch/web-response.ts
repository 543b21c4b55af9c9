import { setImmediate as nextTurn } from 'node:timers/promises';
import { ignore } from '../../base/async.js';
import { invalidArgument } from '../../base/errors.js';
import { lazyRequire } from '../../base/require.js';
import { codingsOf } from '../body/codings.js';
import { weakened } from '../encodings.js';
import type { Exchange } from '../exchange.js';
import { HeaderList, headerText } from '../headers.js';
import { type Payload, Reply, ResponseHead } from '../response.js';

/** RFC 9110 §7.6.1. They describe the connection that the response came over, not the one that it goes out on. */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-(authenticate|authorization|connection)|te|trailer|transfer-encoding|upgrade)$/;
const DECODED_BY_FETCH = ['gzip', 'x-gzip', 'deflate', 'br'];
const SIGNATURES = new Map([
  ['gzip', [0x1f, 0x8b]],
  ['zstd', [0x28, 0xb5, 0x2f, 0xfd]],
]);
const SAMPLE_BYTES = 256;

/** It goes by the tag, since reading the global `Response` loads all of `fetch`. */
export function isWebResponse(value: unknown): value is Response {
  return (value as { [Symbol.toStringTag]?: string } | null | undefined)?.[Symbol.toStringTag] === 'Response';
}

function endToEndHeaders({ headers }: Response): HeaderList {
  const named = (headers.get('connection') ?? '').split(',').map((name) => name.trim().toLowerCase());
  // Iterating gives each `Set-Cookie` on its own.
  const kept = [...headers].filter(([name]) => !HOP_BY_HOP.test(name) && !named.includes(name));
  return new HeaderList(kept.flatMap(([name, value]) => [name, headerText(value)]));
}

function beginsLike(coding: string, start: Uint8Array): boolean {
  const signature = SIGNATURES.get(coding);
  if (signature) return signature.every((byte, index) => (start[index] ?? byte) === byte);
  const zlib = lazyRequire('node:zlib') as typeof import('node:zlib');
  const options = { finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH, maxOutputLength: 64 * 1024 };
  try {
    // Brotli has no signature, but plain text is all but never a valid start.
    if (coding === 'br') zlib.brotliDecompressSync(start.subarray(0, SAMPLE_BYTES), options);
    return true;
  } catch (error) {
    return error instanceof RangeError;
  }
}

/**
 * `fetch` decodes a body, and leaves its `Content-Encoding` in place. Whether it decodes zstd depends on Node's
 * version, and a copy such as `new Response(upstream.body, upstream)` hides its origin. For those the bytes decide.
 */
async function wasDecoded(response: Response, start: Promise<{ value?: Uint8Array }> | undefined): Promise<boolean> {
  const codings = codingsOf(response.headers.get('content-encoding'));
  if (codings.length === 0) return false;
  if (response.type !== 'default' && codings.every((coding) => DECODED_BY_FETCH.includes(coding))) return true;
  const bytes = (await start)?.value;
  return bytes !== undefined && !beginsLike(codings.at(-1) as string, bytes);
}

export async function replyFrom(response: Response, exchange: Exchange): Promise<Reply> {
  if (response.bodyUsed)
    throw invalidArgument('The body of this Response has already been read; return a new one, or a clone');
  const reader = response.body?.getReader();
  const reads = reader ? [reader.read(), reader.read()] : [];
  const [firstRead] = reads;
  let body: Payload = null;
  if (reader) {
    const pieces: AsyncIterableIterator<Uint8Array> = {
      next: () => (reads.shift() ?? reader.read()) as Promise<IteratorResult<Uint8Array>>,
      return: async () => ({ done: true, value: await reader.cancel() }),
      [Symbol.asyncIterator]: () => pieces,
    };
    exchange.releaseAtFinish(pieces);
    // A body that is all there, as that of `Response.json`, goes out with its length. A failure shows when it is sent.
    const [first, second] = (await Promise.race([Promise.all(reads).catch(ignore), nextTurn()])) ?? [];
    body = second?.done && first?.value instanceof Uint8Array ? first.value : pieces;
  }
  let headers = endToEndHeaders(response);
  if (await wasDecoded(response, firstRead))
    headers = headers.with({
      'content-encoding': null,
      'content-length': null,
      'accept-ranges': null,
      etag: weakened(headers),
    });
  return new Reply(new ResponseHead(response.status, headers), body);
}
