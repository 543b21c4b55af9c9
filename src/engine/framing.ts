import { TurnpikeError } from '../base/errors.js';
import { statusReply } from '../http/response/respond.js';

export const BAD_FRAMING = statusReply(400, { connection: 'close' });

/** The largest request head. The variable is uWebSockets.js's own, whose default of 4 KB is too little for real cookies. */
export function maxHeadBytes(): number {
  const text = process.env.UWS_HTTP_MAX_HEADERS_SIZE || '32768';
  if (/^[1-9]\d{2,8}$/.test(text)) return Number(text);
  const message = 'UWS_HTTP_MAX_HEADERS_SIZE is not a number of bytes. Set it to one such as 65536.';
  throw new TurnpikeError('TURNPIKE_ENGINE_UNAVAILABLE', message);
}
