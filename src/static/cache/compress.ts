import { promisify } from 'node:util';
import { Gate } from '../../base/gate.js';
import { loadZlib } from '../../base/libraries.js';

/** Below this, the saving is less than a packet's headers. */
export const MIN_COMPRESSED_BYTES = 256;
const MAX_QUEUE = 64;
/** Brotli's best level takes seconds for a megabyte, and the first client waits for it. */
const BROTLI_QUALITY = 6;

/** One file at a time, which leaves the rest of libuv's threads to file reads. */
const gate = new Gate(1, MAX_QUEUE);

function run(bytes: Buffer, encoding: 'br' | 'gzip'): Promise<Buffer> {
  const zlib = loadZlib();
  if (encoding === 'gzip') return promisify(zlib.gzip)(bytes, { level: 9 });
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_SIZE_HINT } = zlib.constants;
  return promisify(zlib.brotliCompress)(bytes, {
    params: { [BROTLI_PARAM_QUALITY]: BROTLI_QUALITY, [BROTLI_PARAM_SIZE_HINT]: bytes.length },
  });
}

/** `undefined` if the queue is full. */
export function compress(bytes: Buffer, encoding: 'br' | 'gzip'): Promise<Uint8Array> | undefined {
  // zlib's result is copied, because it is a view of a larger buffer, which the cache would keep but not count.
  return gate.run(async () => new Uint8Array(await run(bytes, encoding)));
}
