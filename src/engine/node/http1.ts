import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { ignore } from '../../base/async.js';
import { codeOf } from '../../base/errors.js';
import { lazyRequire } from '../../base/require.js';
import { statusLine } from '../../http/headers/status.js';
import { maxHeadBytes } from '../framing.js';
import type { Traffic } from '../traffic.js';
import { Http1Connection } from './http1-connection.js';

// An `import` would run every getter of the module, and so load Node's WebSocket client.
const http = lazyRequire('node:http') as typeof import('node:http');

export const HEAD_TIMEOUT_MS = 10_000;
/** As many as uWebSockets.js takes. */
const MAX_HEADERS = 98;

/**
 * Node lets go of the connection at any request that asks for an upgrade, such as Java's offer of `h2c`, and Node 20
 * has no option against that. It does read this property to decide, so only a WebSocket handshake counts here.
 */
function requestClass({ service }: Traffic): typeof IncomingMessage {
  return class extends http.IncomingMessage {
    declare asksToUpgrade: boolean;

    get upgrade(): boolean {
      if (!this.asksToUpgrade || this.method === 'CONNECT') return this.asksToUpgrade;
      const { upgrade, 'content-length': length = '0', 'transfer-encoding': coding } = this.headers;
      const isHandshake = this.method === 'GET' && upgrade?.toLowerCase() === 'websocket' && length === '0' && !coding;
      return isHandshake && service.socketSettings.length > 0;
    }

    set upgrade(asks: boolean) {
      this.asksToUpgrade = asks;
    }
  };
}

/** Speaks HTTP/1.0 and 1.1 on the sockets that it is given. */
export class Http1Server {
  readonly #traffic: Traffic;
  readonly #server: Server;
  readonly #connections = new WeakMap<object, Http1Connection>();

  constructor(traffic: Traffic, keepAliveMs: number) {
    this.#traffic = traffic;
    this.#server = http.createServer({
      IncomingMessage: requestClass(traffic),
      maxHeaderSize: maxHeadBytes(),
      headersTimeout: HEAD_TIMEOUT_MS,
      connectionsCheckingInterval: 2000,
      // An upload has no time limit, but a slowest rate.
      requestTimeout: 0,
      keepAliveTimeout: keepAliveMs,
    });
    // Without this, Node drops the requests of a client that closes its sending side.
    Object.assign(this.#server, { httpAllowHalfOpen: true });
    this.#server
      .on('request', (req, res) => this.#onRequest(req, res, false))
      .on('checkContinue', (req, res) => this.#onRequest(req, res, true))
      .on('checkExpectation', (req, res) => this.#onRequest(req, res, false))
      .on('upgrade', (req, socket, head) => this.#onHandshake(req, socket as Socket, head))
      .on('clientError', (error, socket) => this.#onMalformed(error, socket as Socket));
    // Node begins to look for half-sent heads at this event.
    this.#server.emit('listening');
  }

  serve(socket: Socket): void {
    this.#connections.set(socket, new Http1Connection(socket, this.#traffic));
    this.#server.emit('connection', socket);
  }

  close(): void {
    this.#server.close();
  }

  #onRequest(req: IncomingMessage, res: ServerResponse, expectsContinue: boolean): void {
    const connection = this.#connections.get(req.socket);
    // Node's parser drops the rest of a read that held an offer of an upgrade, so the next request's start may be gone.
    if ((req as { asksToUpgrade?: boolean }).asksToUpgrade) res.shouldKeepAlive = false;
    if (req.rawHeaders.length > 2 * MAX_HEADERS) res.writeHead(431, { connection: 'close' }).end();
    else if (req.url === '*' && req.method === 'OPTIONS') res.writeHead(204).end();
    else connection?.accept(req, res, expectsContinue);
    if (!res.shouldKeepAlive) connection?.takeNoMore();
  }

  /** Node no longer parses this connection, so any answer but the 101 is its last. */
  #onHandshake(req: IncomingMessage, socket: Socket, head: Buffer): void {
    const connection = this.#connections.get(socket);
    socket.on('error', ignore);
    const res = new http.ServerResponse(req);
    res.shouldKeepAlive = false;
    res.on('finish', () => socket.destroySoon());
    try {
      res.assignSocket(socket);
    } catch {
      // It was pipelined behind a response that has yet to go out.
      socket.destroy();
      return;
    }
    connection?.accept(req, res, false, head);
  }

  #onMalformed(error: Error, socket: Socket): void {
    const code = codeOf(error) ?? '';
    // What follows a request that closes the connection is of no interest, and that request still gets its answer.
    if (code === 'HPE_CLOSED_CONNECTION') return;
    if (code.startsWith('HPE_') && socket.writable && !this.#connections.get(socket)?.isBusy) {
      const status = code === 'HPE_HEADER_OVERFLOW' ? 431 : 400;
      socket.write(`HTTP/1.1 ${statusLine(status)}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`);
    }
    socket.destroy();
  }
}
