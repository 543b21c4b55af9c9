import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import type { SecureContextOptions, TLSSocket } from 'node:tls';
import { ignore } from '../../base/async.js';
import { log } from '../../base/log.js';
import type { Wire } from '../../http/websocket/upgrade.js';
import type { DrainOptions, EngineFacts, Listener, ListenerOptions, Service } from '../contract.js';
import { maxHeadBytes } from '../framing.js';
import { type Address, addressOf, listenError } from '../port.js';
import { type CheckedCertificate, checkTls, type TlsOptions } from '../tls.js';
import { Traffic } from '../traffic.js';
import { HEAD_TIMEOUT_MS } from './carrier.js';
import { Http1Connection } from './http1/connection.js';
import type { Http2Server } from './http2/server.js';
import type { NodeWire } from './wire.js';

/** Longer than the 60 s after which most cloud balancers drop an idle connection, so that they close first. */
const DEFAULT_KEEP_ALIVE_MS = 75_000;
/** An idle connection is noticed at one tick and closed at another, so it stays up to this much longer than announced. */
const KEEP_ALIVE_SLACK_MS = 2000;
const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true };

async function createSecureServer(
  tls: TlsOptions,
  offersHttp2: boolean,
  serve: (socket: TLSSocket) => void,
): Promise<Server> {
  const { main, hosts, clientCa } = checkTls(tls);
  const contextOf = ({ cert, key, passphrase, ciphers }: CheckedCertificate): SecureContextOptions => ({
    cert: readFileSync(cert),
    key: readFileSync(key),
    passphrase,
    ciphers,
    ca: clientCa,
  });
  const server = (await import('node:tls')).createServer({
    ...contextOf(main),
    ...SOCKET_OPTIONS,
    ALPNProtocols: [...(offersHttp2 ? ['h2'] : []), 'http/1.1', 'http/1.0'],
    handshakeTimeout: HEAD_TIMEOUT_MS,
    requestCert: clientCa !== undefined,
    rejectUnauthorized: true,
  });
  for (const [name, certificate] of hosts) server.addContext(name, contextOf(certificate));
  return server.on('secureConnection', serve).on('tlsClientError', (_, socket) => socket.destroy());
}

/** Accepts on `node:net` or `node:tls`, and hands each connection to Turnpike's own HTTP/1 or to `node:http2`. */
export class NodeListener implements Listener {
  readonly address: Address;
  readonly engine: EngineFacts;
  readonly addSocketSettings = ignore;
  readonly #front: Server;
  readonly #traffic: Traffic;
  readonly #http2: Http2Server | undefined;
  readonly #sockets = new Set<Socket>();

  static async open(service: Service, options: ListenerOptions): Promise<NodeListener> {
    const { host, port, tls, keepAliveMs = DEFAULT_KEEP_ALIVE_MS } = options;
    const traffic = new Traffic(service, tls !== undefined);
    const http2 = options.http2 ? new (await import('./http2/server.js')).Http2Server(traffic, keepAliveMs) : undefined;
    const headLimit = maxHeadBytes();
    const serveHttp1 = (socket: Socket): void => void new Http1Connection(socket, traffic, keepAliveMs, headLimit);
    const serveSecure = (socket: TLSSocket): void =>
      socket.alpnProtocol === 'h2' ? http2?.serve(socket) : serveHttp1(socket);
    const front = tls
      ? await createSecureServer(tls, http2 !== undefined, serveSecure)
      : createServer(SOCKET_OPTIONS, serveHttp1);
    try {
      // A shared socket belongs to the cluster's primary, so its queue outlasts any worker that stops accepting.
      await once(front.listen({ host, port, exclusive: !options.isShared }), 'listening');
    } catch (error) {
      throw listenError(host, port, error);
    }
    return new NodeListener(front, traffic, http2, keepAliveMs);
  }

  constructor(front: Server, traffic: Traffic, http2: Http2Server | undefined, keepAliveMs: number) {
    const { address, port } = front.address() as AddressInfo;
    this.address = addressOf(address, port, traffic.isEncrypted);
    this.engine = {
      id: 'node',
      name: `node:net ${process.versions.node}`,
      idleTimeoutMs: keepAliveMs + KEEP_ALIVE_SLACK_MS,
    };
    this.#front = front;
    this.#traffic = traffic;
    this.#http2 = http2;
    front.on('error', (error) => log.error('A connection could not be accepted', error));
    front.on('connection', (socket: Socket) => {
      this.#sockets.add(socket);
      traffic.connections++;
      socket.on('error', ignore).on('close', () => {
        this.#sockets.delete(socket);
        traffic.connections--;
      });
    });
  }

  publish(_: string, message: string | Uint8Array, sockets: Iterable<{ readonly wire: Wire }>): void {
    const bytes = Buffer.from(message);
    for (const { wire } of sockets) (wire as NodeWire).sendBytes(bytes, typeof message !== 'string');
  }

  async stopAccepting(): Promise<void> {
    if (this.#front.listening) this.#front.close();
  }

  async drain(options: DrainOptions, liveEnded: () => Promise<void>): Promise<void> {
    await this.stopAccepting();
    const draining = this.#traffic.drain(options, liveEnded);
    this.#http2?.drain();
    await draining;
    // Exchanges learn of the end from their socket's 'close', which must come before the shutdown hooks.
    await Promise.all(
      [...this.#sockets].map((socket) => new Promise((resolve) => socket.destroy().on('close', resolve))),
    );
  }
}
