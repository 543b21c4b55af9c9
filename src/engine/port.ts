import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type ListenOptions, type Server } from 'node:net';
import { hostAndPort } from '../base/addresses.js';
import { finishesWithin, ignore } from '../base/async.js';
import { codeOf, messageOf, TurnpikeError } from '../base/errors.js';

/** Where a server listens. */
export interface Address {
  /** The IP address that is bound. */
  readonly host: string;
  readonly port: number;
  /** Such as `http://127.0.0.1:8000`, with no final slash. */
  readonly url: string;
}

export interface PortClaim {
  readonly host: string;
  readonly port: number;
  /** Call once the engine holds the port itself, or has failed to. */
  release(): void;
}

const RESERVE_LIMIT_MS = 1000;
const LISTEN_PROBLEMS: Record<string, string> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'permission is denied (ports below 1024 need privileges)',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is unknown',
  EAI_AGAIN: 'the host name cannot be resolved',
};

export function addressOf(host: string, port: number, isEncrypted: boolean): Address {
  return { host, port, url: `${isEncrypted ? 'https' : 'http'}://${hostAndPort(host, port)}` };
}

async function bind(options: ListenOptions): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).listen({ ...options, exclusive: true });
  await once(server, 'listening');
  return server;
}

/**
 * Keeps Linux from giving the probe's port to whoever else asks for port 0. A connection that the probe closes first
 * stays in TIME_WAIT for a minute, during which only a listener that names the port can have it.
 */
async function reserve({ address, port }: AddressInfo): Promise<void> {
  const socket = connect(port, address).resume();
  await finishesWithin(RESERVE_LIMIT_MS, once(socket, 'close').catch(ignore));
  socket.destroy();
}

/**
 * Makes sure that a port is free, and turns port 0 and host names into numbers. The engine would share
 * a port with any other instance of itself without a word, and gives no reason when it fails.
 *
 * @param isForWorkers The port will be bound only later, by other processes.
 */
export async function claimPort(host: string, port: number, isForWorkers = false, attempts = 10): Promise<PortClaim> {
  try {
    const probe = await bind({ host, port });
    const bound = probe.address() as AddressInfo;
    if (port === 0 && isForWorkers && process.platform === 'linux') await reserve(bound);
    await once(probe.close(), 'close');
    // The port looks free until a worker listens. A name in Linux's abstract namespace holds the claim meanwhile.
    const lockName = `\0turnpike ${hostAndPort(bound.address, bound.port)}`;
    const lock = process.platform === 'linux' ? await bind({ path: lockName }).catch(unlessInUse) : undefined;
    lock?.unref();
    return { host: bound.address, port: bound.port, release: () => void lock?.close() };
  } catch (cause) {
    // The system may pick a port that another cluster has claimed and does not listen on yet.
    if (port === 0 && codeOf(cause) === 'EADDRINUSE' && attempts > 1)
      return claimPort(host, port, isForWorkers, attempts - 1);
    throw listenError(host, port, cause);
  }
}

export function listenError(host: string, port: number, cause: unknown): TurnpikeError {
  const code = codeOf(cause) ?? '';
  return new TurnpikeError(
    code === 'EADDRINUSE' ? 'TURNPIKE_ADDRESS_IN_USE' : 'TURNPIKE_LISTEN_FAILED',
    `Cannot listen on ${hostAndPort(host, port)}: ${LISTEN_PROBLEMS[code] ?? messageOf(cause)}`,
    { cause },
  );
}

/** A sandbox may forbid such sockets; the probe alone must then do. */
function unlessInUse(error: unknown): undefined {
  if (codeOf(error) === 'EADDRINUSE') throw error;
  return undefined;
}
