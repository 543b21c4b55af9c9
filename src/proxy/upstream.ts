import { isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { socketHostOf } from '../base/addresses.js';
import { invalidArgument } from '../base/errors.js';
import { lazyRequire } from '../base/require.js';
import { Call, type CallListener, type OutgoingRequest } from './client/call.js';
import { Pool } from './client/pool.js';

/** A development server listens on one of the two, and many systems resolve `localhost` to the other alone. */
const bothLoopbacks: LookupFunction = (_name, _options, done) =>
  process.nextTick(done, null, [
    { address: '127.0.0.1', family: 4 },
    { address: '::1', family: 6 },
  ]);

export function parseUpstream(address: string): URL {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  const isUsable =
    url?.protocol === 'unix:' ? url.pathname !== '' && url.host === '' : /^https?:$/.test(url?.protocol ?? '');
  // The address is left out of the message, since it may hold a password.
  if (url && isUsable && !url.username && !url.password && !url.search && !url.hash) return url;
  throw invalidArgument(
    'proxy: an upstream is a URL such as http://127.0.0.1:3000 or unix:/run/app.sock, with no login or query',
  );
}

/** One server behind the proxy, with its pool of connections. */
export class Upstream {
  /** For the log. */
  readonly name: string;
  /** What it is given as `Host`, and may redirect to. */
  readonly host: string;
  /** The path of its URL, with no final slash. It goes in front of every request's. */
  readonly basePath: string;
  readonly isSecure: boolean;
  readonly #connection: ConnectionOptions;
  readonly #pool = new Pool((onread) => this.connect({ onread }));

  constructor(address: string, ca: Buffer | undefined) {
    const url = parseUpstream(address);
    const isUnix = url.protocol === 'unix:';
    const hostname = socketHostOf(url);
    this.name = isUnix ? address : url.origin;
    this.host = isUnix ? 'localhost' : url.host;
    this.basePath = isUnix ? '' : url.pathname.replace(/\/$/, '');
    this.isSecure = url.protocol === 'https:';
    this.#connection = isUnix
      ? { path: decodeURIComponent(url.pathname) }
      : {
          host: hostname,
          port: Number(url.port || (this.isSecure ? 443 : 80)),
          ...(hostname === 'localhost' && { lookup: bothLoopbacks, autoSelectFamily: true }),
          // An address may not be sent as the server's name (RFC 6066 §3).
          ...(this.isSecure && { servername: isIP(hostname) ? '' : hostname, ca }),
        };
  }

  /** The event that its sockets emit once bytes can be sent. */
  get connectEvent(): string {
    return this.isSecure ? 'secureConnect' : 'connect';
  }

  call(request: OutgoingRequest, listener: CallListener): Call {
    return new Call(this.#pool, this.connectEvent, request, listener);
  }

  /** A new connection, for the pool or for a WebSocket. */
  connect(options?: { onread: OnReadOpts }): Socket {
    const transport = lazyRequire(this.isSecure ? 'node:tls' : 'node:net') as typeof import('node:tls');
    return transport.connect({ ...this.#connection, ...options });
  }

  /** One idle connection has turned out to be closed, so the others probably are too. */
  dropIdleConnections(): void {
    this.#pool.dropIdle();
  }
}
