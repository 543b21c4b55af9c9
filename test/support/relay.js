import { once } from 'node:events';
import net from 'node:net';

/**
 * An address on loopback that leads to another port, as a managed service's does. A new `target` holds for new
 * connections only, and with none they are closed. While `isSilent` is set it passes nothing on, and closes nothing.
 */
export async function startRelay(target) {
  const sockets = new Set();
  const server = net.createServer({ noDelay: true }, (client) => {
    if (relay.target === undefined) return void client.destroy();
    const upstream = net.connect({ port: relay.target, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from);
      from
        .on('data', (bytes) => relay.isSilent || to.write(bytes))
        .on('error', () => {})
        .on('close', () => sockets.delete(from) && to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const relay = {
    target,
    port: server.address().port,
    isSilent: false,
    /** Closes the connections that it has. */
    cut: () => {
      for (const socket of sockets) socket.destroy();
    },
  };
  return relay;
}
