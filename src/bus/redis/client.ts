import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import { socketHostOf } from '../../base/addresses.js';
import { codeOf, TurnpikeError } from '../../base/errors.js';
import { lazyRequire } from '../../base/require.js';
import type { Command } from './format.js';

export const CONNECT_LIMIT_MS = 5000;
const DEFAULT_PORT = 6379;

/** A Redis server, and how to get in. */
export interface Target {
  readonly host: string;
  readonly port: number;
  readonly tls: ConnectionOptions | undefined;
  readonly username: string;
  readonly password: string;
  readonly database: number;
}

/** The part of `@redis/client` that is used. It is an optional peer, so its own types may be missing. */
export interface Client {
  connect(): Promise<unknown>;
  destroy(): void;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  sendCommand<Reply>(command: Command): Promise<Reply>;
}

interface Library {
  createClient(options: object): Client;
  ErrorReply: new () => Error;
}

let library: Library | undefined;

export function loadLibrary(): Library {
  try {
    library ??= lazyRequire('@redis/client') as Library;
    return library;
  } catch (error) {
    if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
    throw new TurnpikeError(
      'TURNPIKE_REDIS',
      'Redis needs a package that is not installed. Run: npm install @redis/client@6',
    );
  }
}

/**
 * Node sends no host name (SNI) unless it is told to. The nodes of a cluster often name each other by IP address while
 * their certificates bear only the name in the URL, so either name will do.
 */
function tlsOptions(node: string, service: string): ConnectionOptions {
  return {
    servername: [node, service].find((name) => isIP(name) === 0),
    checkServerIdentity: (_, certificate) =>
      checkServerIdentity(node, certificate) && checkServerIdentity(service, certificate),
  };
}

function decodedLogin(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new Error("a % in the URL's user name or password must be written as %25");
  }
}

/** @param address A `host:port` that replaces the URL's own. */
export function targetOf(url: URL, address: string): Target {
  const node = new URL(`redis://${address}`);
  const database = Number(url.pathname.slice(1));
  if (!Number.isInteger(database)) throw new Error("the URL's path must be the number of a database");
  return {
    host: socketHostOf(node),
    port: Number(node.port || DEFAULT_PORT),
    tls: url.protocol === 'rediss:' ? tlsOptions(socketHostOf(node), socketHostOf(url)) : undefined,
    username: decodedLogin(url.username),
    password: decodedLogin(url.password),
    database,
  };
}

export function createClient({ host, port, tls, username, password, database }: Target): Client {
  return loadLibrary().createClient({
    username: username || undefined,
    password,
    database,
    RESP: 2,
    // The library's own reconnection and queue are off, so that nothing piles up while Redis is away.
    disableOfflineQueue: true,
    // Pings find a silent Redis, which saves a timer for each command.
    commandOptions: { timeout: undefined },
    socket: { host, port, tls: tls !== undefined, ...tls, reconnectStrategy: false, connectTimeout: CONNECT_LIMIT_MS },
  });
}
