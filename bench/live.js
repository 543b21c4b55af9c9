// The figures of topics and sockets that are amounts of time or memory.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { rawSocket } from '../test/support/sockets.js';
import { request, times, waitFor } from './lib/client.js';
import { CLI, childrenOf, freePort, inBench, memoryOf, start } from './lib/processes.js';
import { startRedis } from './lib/redis.js';
import { serverNode } from './lib/servers.js';

async function startCluster(workers, ...flags) {
  const port = await freePort();
  const program = start([
    serverNode(),
    CLI,
    'run',
    inBench('topics-app.js'),
    '-p',
    port,
    '-w',
    workers,
    '-o',
    'none',
    ...flags,
  ]);
  await waitFor('the cluster', () => program.output.includes('URL '));
  return Object.assign(program, { url: `http://127.0.0.1:${port}` });
}

/** A connection stays with its worker. */
async function oneWorkerOf({ url }) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const ask = async (path) =>
    JSON.parse((await request(url + path, { agent, signal: AbortSignal.timeout(60_000) })).body);
  return { ask, pid: await ask('/pid') };
}

async function delayBetween(one, other) {
  const sender = await oneWorkerOf(one);
  let receiver = sender;
  await waitFor('another worker', async () => {
    receiver = await oneWorkerOf(other);
    return receiver.pid !== sender.pid;
  });
  const [delayMs] = await Promise.all([receiver.ask('/receive'), sleep(300).then(() => sender.ask('/send'))]);
  return delayMs;
}

export async function delayToAnotherWorker() {
  const cluster = await startCluster(2);
  return delayBetween(cluster, cluster).finally(cluster.stop);
}

export async function delayThroughRedis() {
  const redis = await startRedis();
  const clusters = await times(2, () => startCluster(1, '--redis', `redis://127.0.0.1:${redis.port}`));
  return delayBetween(...clusters).finally(() => Promise.all([...clusters, redis].map(({ stop }) => stop())));
}

export async function idleSockets() {
  const cluster = await startCluster(1);
  const workers = childrenOf(cluster.child.pid);
  const before = memoryOf(workers);
  const clients = [];
  while (clients.length < 10_000) clients.push(...(await times(100, () => rawSocket(cluster.url, '/idle'))));
  await sleep(2000);
  const added = memoryOf(workers) - before;
  if (clients.some(({ socket }) => socket.destroyed)) throw new Error('an idle socket was closed');
  await cluster.stop();
  return added;
}
