import type { Agent, ClientRequest, RequestOptions } from 'node:http';
import { isIP, type LookupFunction, type Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { invalidArgument } from '../base/errors.js';
import { lazyRequire } from '../base/require.js';

/** Shorter than the 5 s after which Node's servers close an idle connection, so that a request rarely meets one closing. */
const IDLE_MS = 4000;
const MAX_IDLE_CONNECTIONS = 256;
const MAX_HEAD_BYTES = 256 * 1024;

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
  readonly #connection: RequestOptions & ConnectionOptions;
  readonly #client: Pick<typeof import('node:http'), 'request' | 'Agent'>;
  readonly #agent: Agent;

  constructor(address: string, ca: Buffer | undefined) {
    const url = parseUpstream(address);
    const isUnix = url.protocol === 'unix:';
    const hostname = url.hostname.replace(/^\[|\]$/g, '');
    this.name = isUnix ? address : url.origin;
    this.host = isUnix ? 'localhost' : url.host;
    this.basePath = isUnix ? '' : url.pathname.replace(/\/$/, '');
    this.isSecure = url.protocol === 'https:';
    this.#connection = isUnix
      ? { socketPath: decodeURIComponent(url.pathname) }
      : {
          host: hostname,
          port: Number(url.port || (this.isSecure ? 443 : 80)),
          ...(hostname === 'localhost' && { lookup: bothLoopbacks, autoSelectFamily: true }),
          // Node would otherwise check the certificate against the `Host` header, which may be the client's.
          ...(this.isSecure && { servername: isIP(hostname) ? '' : hostname, ca }),
        };
    this.#client = lazyRequire(this.isSecure ? 'node:https' : 'node:http') as typeof import('node:http');
    this.#agent = new this.#client.Agent({ keepAlive: true, timeout: IDLE_MS, maxFreeSockets: MAX_IDLE_CONNECTIONS });
  }

  /** @param headers Names and values in turn. Node adds none but `Connection`. */
  request(method: string, path: string, headers: readonly string[]): ClientRequest {
    const options = { ...this.#connection, agent: this.#agent, maxHeaderSize: MAX_HEAD_BYTES };
    return this.#client.request({ ...options, method, path: this.basePath + path, headers });
  }

  /** A connection outside the pool, for a WebSocket. */
  connect(): Socket {
    const { socketPath: path, ...options } = this.#connection;
    const transport = lazyRequire(this.isSecure ? 'node:tls' : 'node:net') as typeof import('node:tls');
    return transport.connect({ ...options, path });
  }

  /** One idle connection has turned out to be closed, so the others probably are too. */
  dropIdleConnections(): void {
    for (const socket of Object.values(this.#agent.freeSockets).flat()) socket?.destroy();
  }
}
