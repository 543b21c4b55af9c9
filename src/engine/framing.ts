import { TurnpikeError } from '../base/errors.js';
import type { HeaderList } from '../http/headers/headers.js';
import { statusReply } from '../http/response/respond.js';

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
      if (!/^\d{1,18}$/.test(value) || (framing !== undefined && framing !== Number(value))) return 'invalid';
      framing = Number(value);
    } else if (fields[index] === 'transfer-encoding') {
      if (framing !== undefined || value.toLowerCase() !== 'chunked') return 'invalid';
      framing = 'chunked';
    }
  }
  return framing ?? 0;
}

export const BAD_FRAMING = statusReply(400, { connection: 'close' });

/** The largest request head. The variable is uWebSockets.js's own, whose default of 4 KB is too little for real cookies. */
export function maxHeadBytes(): number {
  const text = process.env.UWS_HTTP_MAX_HEADERS_SIZE || '32768';
  if (/^[1-9]\d{2,8}$/.test(text)) return Number(text);
  const message = 'UWS_HTTP_MAX_HEADERS_SIZE is not a number of bytes. Set it to one such as 65536.';
  throw new TurnpikeError('TURNPIKE_ENGINE_UNAVAILABLE', message);
}
