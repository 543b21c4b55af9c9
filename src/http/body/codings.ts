import { promisify } from 'node:util';
import { codeOf } from '../../base/errors.js';
import { Gate } from '../../base/gate.js';
import type { ZlibOutcome } from '../../base/libraries.js';
import { loadZlib } from '../../base/libraries.js';
import { HttpError } from '../response/http-error.js';
import { tooLarge } from './request-body.js';

const MAX_CODINGS = 3;
const KNOWN = new Set(['gzip', 'x-gzip', 'deflate', 'br']);
/** A few dozen bytes can grow to the whole body limit, so only two bodies grow at a time. */
const gate = new Gate(2, 4096);

export function codingsOf(contentEncoding: string | null): string[] {
  const codings = (contentEncoding ?? '').toLowerCase().split(',');
  return codings.map((coding) => coding.trim()).filter((coding) => coding !== '' && coding !== 'identity');
}

function decoderFor(bytes: Buffer, coding: string): (bytes: Buffer, options: object) => Promise<unknown> {
  const zlib = loadZlib();
  if (coding === 'br') return promisify(zlib.brotliDecompress);
  if (coding !== 'deflate') return promisify(zlib.gunzip);
  // .NET leaves out the two bytes of zlib's header, whose value is a multiple of 31 (RFC 1950 §2.2).
  const hasHeader = bytes.length > 1 && ((bytes[0] as number) & 0x0f) === 8 && bytes.readUInt16BE(0) % 31 === 0;
  return promisify(hasHeader ? zlib.inflate : zlib.inflateRaw);
}

async function undo(bytes: Buffer, coding: string, limit: number): Promise<Buffer> {
  const options = { maxOutputLength: Math.min(Math.max(1, limit), 2 ** 31 - 1), chunkSize: 64 * 1024, info: true };
  try {
    const { buffer, engine } = (await decoderFor(bytes, coding)(bytes, options)) as ZlibOutcome;
    // A decoder ignores what follows the end of its data, and plain text can begin like a whole, empty stream.
    if (bytes.subarray(engine.bytesWritten).every((byte) => byte === 0)) return buffer;
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(limit);
  }
  throw new HttpError(400, `The request body is not valid ${coding} data`);
}

/** Undoes a `Content-Encoding` off the event loop. The limit applies to what comes out. */
export async function decompress(bytes: Buffer, contentEncoding: string, limit: number): Promise<Buffer> {
  const codings = codingsOf(contentEncoding);
  if (codings.length > MAX_CODINGS || !codings.every((coding) => KNOWN.has(coding))) {
    const message = `The Content-Encoding ${JSON.stringify(contentEncoding.slice(0, 40))} is not supported`;
    throw new HttpError(415, message, { headers: { 'accept-encoding': 'gzip, deflate, br' } });
  }
  const decoding = gate.run(async () => {
    let decoded = bytes;
    for (const coding of codings.reverse()) decoded = await undo(decoded, coding, limit);
    return decoded;
  });
  if (decoding) return decoding;
  throw new HttpError(503, 'Too many compressed bodies are waiting', { headers: { 'retry-after': 1 } });
}
