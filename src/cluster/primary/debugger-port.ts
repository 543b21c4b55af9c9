import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../base/async.js';
import { TurnpikeError } from '../../base/errors.js';
import { notice } from '../../base/log.js';
import { listenError } from '../../engine/port.js';
import type { Supervisor } from './supervisor.js';
import { LOOPBACK } from './worker-inspector.js';

const MAX_CLIENTS = 64;
const LOOK_AGAIN_MS = 50;

/**
 * Holds one port for debuggers, and passes each connection on to the inspector of worker 0. The workers cannot
 * take turns to hold that port themselves, since old and new ones run side by side. Gives a function that closes it.
 */
export async function openDebuggerPort(port: number, supervisor: Supervisor): Promise<() => void> {
  /** The oldest that is not retired is the one that serves. After a crash, the client waits for the next. */
  async function passOn(client: Socket): Promise<void> {
    client.on('error', ignore);
    while (server.listening && !client.destroyed) {
      const worker = supervisor.workers.find(({ number, inspector }) => number === 0 && inspector.takesClients);
      if (await worker?.inspector.attach(client)) return;
      await sleep(LOOK_AGAIN_MS);
    }
    client.destroy();
  }

  const server = createServer({ noDelay: true }, (client) => void passOn(client));
  server.maxConnections = MAX_CLIENTS;
  await once(server.listen(port, LOOPBACK), 'listening').catch((cause: unknown) => {
    const { code, message } = listenError(LOOPBACK, port, cause);
    throw new TurnpikeError(code, `${message}. Choose another port for the debugger`, { cause });
  });
  server.on('error', ignore);
  notice(`A debugger can attach to worker 0 at ${LOOPBACK}:${(server.address() as AddressInfo).port}`);
  return () => void server.close();
}
