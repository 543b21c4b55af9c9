import { ForgetfulMap } from '../../base/forgetful-map.js';
import type { HttpHeaders } from './headers.js';

export type Encoding = 'br' | 'zstd' | 'gzip';

/** In the order that breaks a tie between q-values. */
export const SIDECAR_SUFFIXES: Readonly<Record<Encoding, string>> = { br: '.br', zstd: '.zst', gzip: '.gz' };

const MAX_REMEMBERED_HEADERS = 64;
const MAX_REMEMBERED_LENGTH = 128;
const remembered = new ForgetfulMap<string, readonly Encoding[]>(MAX_REMEMBERED_HEADERS);

function parse(header: string): Encoding[] {
  const weights = new Map<string, number>();
  for (const item of header.toLowerCase().split(',')) {
    const [name = '', parameter = 'q=1'] = item.split(';').map((piece) => piece.trim());
    const weight = /^q=(0(\.\d*)?|1(\.0*)?)$/.test(parameter) ? Number(parameter.slice(2)) : 0;
    weights.set(name === 'x-gzip' ? 'gzip' : name, weight);
  }
  const weightOf = (name: string): number => weights.get(name) ?? weights.get('*') ?? 0;
  return (Object.keys(SIDECAR_SUFFIXES) as Encoding[])
    .filter((encoding) => weightOf(encoding) > 0 && weightOf(encoding) >= weightOf('identity'))
    .sort((left, right) => weightOf(right) - weightOf(left));
}

/** The encodings that the client likes at least as well as none, best first (RFC 9110 §12.5.3). */
export function preferredEncodings(acceptEncoding: string): readonly Encoding[] {
  // Clients send the same few headers over and over.
  let encodings = remembered.get(acceptEncoding);
  if (encodings === undefined) {
    encodings = parse(acceptEncoding);
    if (acceptEncoding.length <= MAX_REMEMBERED_LENGTH) remembered.set(acceptEncoding, encodings);
  }
  return encodings;
}

/** A strong ETag vouches for the exact bytes, so it must become weak when their encoding changes (RFC 9110 §8.8.3). */
export function weakened(headers: HttpHeaders): string | undefined {
  return headers.get('etag')?.replace(/^(?!W\/)/, 'W/');
}
