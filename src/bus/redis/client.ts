import { isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { codeOf, TurnpikeError } from '../../base/errors.js';
import { lazyRequire } from '../../base/require.js';
import type { Command } from './format.js';

export const CONNECT_LIMIT_MS = 5000;

export type PayloadListener = (payload: Buffer, channel: Buffer) => void;

export interface ChannelListeners {
  readonly unsubscribing: boolean;
  readonly buffers: Set<PayloadListener>;
  readonly strings: Set<never>;
}

/** The part of `@redis/client` that is used. It is an optional peer, so its own types may be missing. */
export interface Client {
  connect(): Promise<unknown>;
  destroy(): void;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  sendCommand<Reply>(command: Command): Promise<Reply>;
  extendPubSubListeners(type: 'CHANNELS', listeners: Map<string, ChannelListeners>): Promise<void>;
  unsubscribe(channels: string[]): Promise<void>;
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

export function hostNameOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

/**
 * Node sends no host name (SNI) unless it is told to. The nodes of a cluster often name each other by IP address while
 * their certificates bear only the name in the URL, so either name will do.
 */
function tlsOptions(names: readonly [node: string, service: string]): object {
  return {
    servername: names.find((name) => isIP(name) === 0),
    checkServerIdentity: (_: string, certificate: PeerCertificate) =>
      checkServerIdentity(names[0], certificate) && checkServerIdentity(names[1], certificate),
  };
}

/** @param address A `host:port` that replaces the URL's own. */
export function createClient(url: URL, address: string): Client {
  const target = Object.assign(new URL(url), { host: address });
  return loadLibrary().createClient({
    url: target.href,
    RESP: 2,
    // The library's own reconnection and queue are off, so that nothing piles up while Redis is away.
    disableOfflineQueue: true,
    // Pings find a silent Redis, which saves a timer for each command.
    commandOptions: { timeout: undefined },
    socket: {
      reconnectStrategy: false,
      connectTimeout: CONNECT_LIMIT_MS,
      ...(url.protocol === 'rediss:' && tlsOptions([hostNameOf(target), hostNameOf(url)])),
    },
  });
}
