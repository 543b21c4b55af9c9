// Two machines share a Redis whose primary and replica keep changing places, while messages, logouts and a limit run.
import { setTimeout as sleep } from 'node:timers/promises';
import { startRelay } from '../../test/support/relay.js';
import { request, times, untilAnswering, waitFor } from '../lib/client.js';
import { CLI, freePort, inBench, start } from '../lib/processes.js';
import { startRedis } from '../lib/redis.js';
import { countAloud } from './numbers.js';

const LIMIT = 50;
/** Sockets that may have missed a message are closed within 3 s. */
const SETTLE_MS = 4000;
const EXPECTED_LINE = /Running |Lost Redis .* it is a replica|Still cannot reach Redis|Redis is back/;

async function replicate(replica, primary) {
  await replica.ask('REPLICAOF', '127.0.0.1', primary.port);
  await waitFor('the replica', async () => (await replica.ask('INFO')).includes('master_link_status:up'));
}

async function startMachine(folder, redisPort) {
  const port = await freePort();
  const flags = ['-p', port, '-w', 1, '-o', 'json', '--redis', `redis://127.0.0.1:${redisPort}`];
  const command = [process.execPath, CLI, 'run', inBench('soak/app.js'), ...flags];
  const machine = Object.assign(start(command, { env: { SOAK_FOLDER: folder }, stdout: 'ignore' }), {
    url: `http://127.0.0.1:${port}`,
  });
  await untilAnswering(machine, `${machine.url}/pid`);
  return machine;
}

async function endSession({ url }) {
  const login = await request(`${url}/login`, { method: 'POST' });
  const headers = { cookie: login.headers['set-cookie'][0].split(';')[0] };
  await request(`${url}/logout`, { method: 'POST', headers });
  return headers;
}

/** Sends this many requests to each machine, and tells how many passed the limit. */
async function passed(machines, name, count) {
  let total = 0;
  for (let sent = 0; sent < count; sent++)
    for (const { url } of machines) if ((await request(`${url}/fifty/${name}`)).status === 200) total++;
  return total;
}

export async function soakFailovers(folder, seconds, fault) {
  let [primary, replica] = [await startRedis(), await startRedis()];
  await replicate(replica, primary);
  const relay = await startRelay(primary.port);
  const machines = await times(2, () => startMachine(folder, relay.port));
  const counts = { failovers: 0, messages: 0, socketsTold: 0, logouts: 0 };
  const ended = [];
  let isOver = false;
  const traffic = machines.flatMap((machine) => [
    times(3, () => countAloud(machine.url, () => !isOver, { counts, fault, wasKilled: () => false, mayMiss: true })),
    (async () => {
      for (; !isOver; await sleep(200)) counts.logouts = ended.push(await endSession(machine));
    })(),
  ]);

  for (const endsAt = performance.now() + seconds * 1000; performance.now() < endsAt; await sleep(SETTLE_MS)) {
    const name = ++counts.failovers;
    let total = await passed(machines, name, 5);
    await replica.ask('REPLICAOF', 'NO', 'ONE');
    [primary, replica] = [replica, primary];
    relay.target = primary.port;
    await replica.ask('REPLICAOF', '127.0.0.1', primary.port);
    total += await passed(machines, name, 10);
    await waitFor('the machines to find the new primary', () =>
      machines.every(({ output }) => output.split('Redis is back').length > counts.failovers),
    );
    total += await passed(machines, name, LIMIT);
    if (total !== LIMIT) fault(`${total} requests passed a limit of ${LIMIT} during a failover`);
    await replicate(replica, primary);
  }
  isOver = true;
  await Promise.all(traffic);

  for (const machine of machines) {
    await machine.stop();
    for (const line of machine.output.split('\n'))
      if (line && !EXPECTED_LINE.test(line)) fault(`a machine said: ${line}`);
  }
  const successor = await startMachine(folder, relay.port);
  for (const headers of ended)
    if ((await request(`${successor.url}/session`, { headers })).status !== 401)
      fault('a logout was lost in a failover');
  if (counts.socketsTold === 0) fault('no socket was told of a failover');
  await Promise.all([successor, primary, replica].map(({ stop }) => stop()));
  return counts;
}
