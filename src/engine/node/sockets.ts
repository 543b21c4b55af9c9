import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { WebSocketServer } from 'ws';
import { lazyRequire } from '../../base/require.js';
import type { Reply } from '../../http/response/response.js';
import { MIN_COMPRESSED_LENGTH, type SocketSettings, type Upgrade } from '../../http/websocket/upgrade.js';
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

/** Sends the 101, and hands the connection to `ws` with the bytes that followed the head. Tells whether that took it. */
export function acceptSocket(socket: Socket, rest: Buffer, reply: Reply, upgrade: Upgrade, traffic: Traffic): boolean {
  const server = serverFor(upgrade.settings);
  // The handshake has been checked, and its subprotocol chosen. `ws` is shown only the outcome.
  const headers = {
    upgrade: 'websocket',
    'sec-websocket-version': '13',
    'sec-websocket-key': upgrade.key,
    'sec-websocket-protocol': upgrade.protocol || undefined,
    'sec-websocket-extensions': upgrade.extensions || undefined,
  };
  const req = { method: 'GET', headers } as IncomingMessage;
  const addHeaders = (lines: string[]): void => void lines.push(...reply.head.wire.split('\r\n').slice(1));
  let isOpen = false;
  const handshake = (): void =>
    server.handleUpgrade(req, socket, rest, (ws) => {
      isOpen = true;
      stopListening();
      new NodeWire(ws, socket, upgrade, traffic);
    });
  // `ws` answers 400 to an offer of compression that it cannot take, where RFC 7692 §5 has a server decline it.
  const declineOffer = (): void => {
    headers['sec-websocket-extensions'] = undefined;
    handshake();
  };
  const stopListening = (): void => void server.off('headers', addHeaders).off('wsClientError', declineOffer);
  server.on('headers', addHeaders).once('wsClientError', declineOffer);
  // The 101 waits in the cork while `open` runs, so the client cannot act on it before the socket has its topics.
  socket.cork();
  handshake();
  socket.uncork();
  stopListening();
  return isOpen;
}
