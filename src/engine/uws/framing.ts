import type { HeaderList } from '../../http/headers/headers.js';
import { CONTENT_LENGTH } from '../../http/http1/syntax.js';

export type Framing = number | 'chunked' | 'invalid';

/**
 * How the request's body is delimited (RFC 9112 §6.3). uWebSockets.js accepts forms that a proxy in front
 * might read differently, which is how requests are smuggled; those are invalid here.
 *
 * @param hasEmptyFraming Whether one of the two headers came with no value.
 */
export function framingOf({ fields }: HeaderList, hasEmptyFraming: boolean): Framing {
  if (hasEmptyFraming) return 'invalid';
  let framing: Framing | undefined;
  for (let index = 0; index < fields.length; index += 2) {
    const value = fields[index + 1] as string;
    if (fields[index] === 'content-length') {
      if (!CONTENT_LENGTH.test(value) || (framing !== undefined && framing !== Number(value))) return 'invalid';
      framing = Number(value);
    } else if (fields[index] === 'transfer-encoding') {
      if (framing !== undefined || value.toLowerCase() !== 'chunked') return 'invalid';
      framing = 'chunked';
    }
  }
  return framing ?? 0;
}
