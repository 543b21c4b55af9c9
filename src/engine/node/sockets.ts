import type { IncomingMessage } from 'node:http';
import type { WebSocketServer } from 'ws';
import { lazyRequire } from '../../base/require.js';
import { MIN_COMPRESSED_LENGTH, type SocketSettings, type Upgrade } from '../../http/exchange/upgrade.js';
import type { Reply } from '../../http/response/response.js';
import type { Traffic } from '../traffic.js';
import { NodeWire } from './wire.js';

/** With no context kept between messages, a socket that is idle holds no compressor. */
const COMPRESSION = { serverNoContextTakeover: true, clientNoContextTakeover: true, threshold: MIN_COMPRESSED_LENGTH };

const serversBySettings = new WeakMap<SocketSettings, WebSocketServer>();

function serverFor(settings: SocketSettings): WebSocketServer {
  const { WebSocketServer } = lazyRequire('ws') as typeof import('ws');
  const server =
    serversBySettings.get(settings) ??
    new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: settings.maxMessageBytes,
      perMessageDeflate: settings.compress && COMPRESSION,
    });
  serversBySettings.set(settings, server);
  return server;
}

/** Sends the 101, and hands the connection to `ws`. Tells whether that took it. */
export function acceptSocket(
  req: IncomingMessage,
  head: Buffer,
  reply: Reply,
  upgrade: Upgrade,
  traffic: Traffic,
): boolean {
  const server = serverFor(upgrade.settings);
  // `ws` takes the first subprotocol that it is shown, and the choice has been made.
  req.headers['sec-websocket-protocol'] = upgrade.protocol || undefined;
  const addHeaders = (lines: string[]): void => void lines.push(...reply.head.wire.split('\r\n').slice(1));
  let isOpen = false;
  const handshake = (): void =>
    server.handleUpgrade(req, req.socket, head, (ws) => {
      isOpen = true;
      stopListening();
      new NodeWire(ws, req.socket, upgrade, traffic);
    });
  // `ws` answers 400 to an offer of compression that it cannot take, where RFC 7692 §5 has a server decline it.
  const declineOffer = (): void => {
    req.headers['sec-websocket-extensions'] = undefined;
    handshake();
  };
  const stopListening = (): void => void server.off('headers', addHeaders).off('wsClientError', declineOffer);
  server.on('headers', addHeaders).once('wsClientError', declineOffer);
  // The 101 waits in the cork while `open` runs, so the client cannot act on it before the socket has its topics.
  req.socket.cork();
  handshake();
  req.socket.uncork();
  stopListening();
  return isOpen;
}
