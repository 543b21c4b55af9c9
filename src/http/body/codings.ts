import { promisify } from 'node:util';
import { codeOf } from '../../base/errors.js';
import { loadZlib } from '../../base/zlib.js';
import { HttpError } from '../http-error.js';
import { tooLarge } from '../request-body.js';

const MAX_CODINGS = 3;
const KNOWN = new Set(['gzip', 'x-gzip', 'deflate', 'br']);

export function codingsOf(contentEncoding: string | null): string[] {
  const codings = (contentEncoding ?? '').toLowerCase().split(',');
  return codings.map((coding) => coding.trim()).filter((coding) => coding !== '' && coding !== 'identity');
}

function undo(bytes: Buffer, coding: string, limit: number): Promise<Buffer> {
  const zlib = loadZlib();
  const options = { maxOutputLength: Math.min(Math.max(1, limit), 2 ** 31 - 1), chunkSize: 64 * 1024 };
  if (coding === 'br') return promisify(zlib.brotliDecompress)(bytes, options);
  if (coding !== 'deflate') return promisify(zlib.gunzip)(bytes, options);
  // .NET leaves out the two bytes of zlib's header, whose value is a multiple of 31 (RFC 1950 §2.2).
  const hasHeader = bytes.length > 1 && ((bytes[0] as number) & 0x0f) === 8 && bytes.readUInt16BE(0) % 31 === 0;
  return promisify(hasHeader ? zlib.inflate : zlib.inflateRaw)(bytes, options);
}

/** Undoes a `Content-Encoding` off the event loop. The limit applies to what comes out. */
export async function decompress(bytes: Buffer, contentEncoding: string, limit: number): Promise<Buffer> {
  const codings = codingsOf(contentEncoding);
  if (codings.length > MAX_CODINGS || !codings.every((coding) => KNOWN.has(coding))) {
    const message = `The Content-Encoding ${JSON.stringify(contentEncoding.slice(0, 40))} is not supported`;
    throw new HttpError(415, message, { headers: { 'accept-encoding': 'gzip, deflate, br' } });
  }
  let decoded = bytes;
  for (const coding of codings.reverse()) {
    decoded = await undo(decoded, coding, limit).catch((error: unknown) => {
      throw codeOf(error) === 'ERR_BUFFER_TOO_LARGE'
        ? tooLarge(limit)
        : new HttpError(400, `The request body is not valid ${coding} data`);
    });
  }
  return decoded;
}
