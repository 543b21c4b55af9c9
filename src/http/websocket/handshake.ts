import { HeaderList } from '../headers/headers.js';
import { statusReply, text } from '../response/respond.js';
import { Reply, ResponseHead } from '../response/response.js';
import { SWITCHING_PROTOCOLS } from './upgrade.js';

interface Handshake {
  firstHeader(lowerCaseName: string): string;
  readonly exchange: { readonly source: { readonly isHandshake: boolean } };
}

export const SWITCHING = new Reply(new ResponseHead(SWITCHING_PROTOCOLS, HeaderList.EMPTY, true), null);
const UPGRADE_REQUIRED = statusReply(426, { upgrade: 'websocket', 'sec-websocket-version': 13 });
const BAD_HANDSHAKE = text(
  'A WebSocket handshake needs "Connection: Upgrade", a Sec-WebSocket-Key of 16 bytes, and no body',
  400,
);

/** The answer to a request that is no proper WebSocket handshake (RFC 6455 §4.2.1). */
export function handshakeRefusal(req: Handshake): Reply | undefined {
  if (req.firstHeader('upgrade').toLowerCase() !== 'websocket' || req.firstHeader('sec-websocket-version') !== '13')
    return UPGRADE_REQUIRED;
  const isWellFormed =
    /\bupgrade\b/i.test(req.firstHeader('connection')) &&
    /^[A-Za-z\d+/]{22}==$/.test(req.firstHeader('sec-websocket-key'));
  return isWellFormed && req.exchange.source.isHandshake ? undefined : (BAD_HANDSHAKE as Reply);
}
