import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** The ports and their claims lie below 32768, where the system starts to hand ports to clients and to `listen(0)`. */
const [FIRST_PORT, SPAN] = [12_000, 10_000];

/** Gives nothing if the port is taken. */
async function hold(port) {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
    return server;
  } catch (error) {
    if (error.code !== 'EADDRINUSE') throw error;
  }
}

const release = (server) => server && once(server.close(), 'close');

/**
 * A port on loopback that stays free until the caller uses it, and so does the one after it. As its claim, this
 * process holds a third port for as long as it runs, so no other caller in any process is given the same.
 */
export async function freePort() {
  const start = 2 * randomInt(SPAN / 2);
  for (let step = 0; step < SPAN; step += 2) {
    const port = FIRST_PORT + ((start + step) % SPAN);
    const claim = await hold(port + SPAN);
    if (!claim) continue;
    claim.unref();
    const probes = [await hold(port), await hold(port + 1)];
    await Promise.all(probes.map(release));
    if (probes.every(Boolean)) return port;
  }
  throw new Error(`No port from ${FIRST_PORT} to ${FIRST_PORT + SPAN} is free`);
}
