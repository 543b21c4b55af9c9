import { promisify } from 'node:util';
import { ignore } from '../base/async.js';
import { lazyRequire } from '../base/require.js';

/** Below this, the saving is less than a packet's headers. */
export const MIN_COMPRESSED_BYTES = 256;
const MAX_QUEUE = 64;
/** Brotli's best level takes seconds for a megabyte, and the first client waits for it. */
const BROTLI_QUALITY = 6;

let queue: Promise<unknown> = Promise.resolve();
let queueLength = 0;

function run(bytes: Buffer, encoding: 'br' | 'gzip'): Promise<Buffer> {
  const zlib = lazyRequire('node:zlib') as typeof import('node:zlib');
  if (encoding === 'gzip') return promisify(zlib.gzip)(bytes, { level: 9 });
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_SIZE_HINT } = zlib.constants;
  return promisify(zlib.brotliCompress)(bytes, {
    params: { [BROTLI_PARAM_QUALITY]: BROTLI_QUALITY, [BROTLI_PARAM_SIZE_HINT]: bytes.length },
  });
}

/** One file at a time, which leaves the rest of libuv's threads to file reads. `undefined` if the queue is full. */
export function compress(bytes: Buffer, encoding: 'br' | 'gzip'): Promise<Uint8Array> | undefined {
  if (queueLength >= MAX_QUEUE) return undefined;
  queueLength++;
  // Copied, because zlib's result is a view of a larger buffer, which the cache would keep but not count.
  const result = queue.then(async () => new Uint8Array(await run(bytes, encoding)));
  queue = result.catch(ignore).then(() => {
    queueLength--;
  });
  return result;
}
