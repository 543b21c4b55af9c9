// Three phases of mixed traffic on loopback. The first also reloads and kills workers; the other two keep
// the same workers, so that a leak in them has time to show.

import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { wholeNumber } from '../../dist/cli/values.js';
import { runChaos } from '../../test/chaos/run.js';
import { makeCertificate } from '../../test/support/certificates.js';
import { request, times, untilAnswering, waitFor } from '../lib/client.js';
import {
  CLI,
  childrenOf,
  descriptorCount,
  freePort,
  inBench,
  isOnPath,
  memoryOf,
  start,
  temporaryFolder,
} from '../lib/processes.js';
import { soakFailovers } from './failover.js';
import { holdIdle, misbehave } from './mischief.js';
import { countAloud } from './numbers.js';
import { changingPage, exchanges, writeSite } from './traffic.js';

const WORKERS = 2;
const MAX_ROUNDS_PER_CLIENT = 5_000_000;
const REQUEST_LIMIT_MS = 30_000;
const MEMORY_SLACK = { share: 1.15, mb: 30 };

const { seconds, idle, engine } = new Command('npm run soak --')
  .option('--seconds <count>', 'how long traffic runs', wholeNumber(30, 7200), 180)
  .option('--engine <name>', 'uws or node', 'uws')
  .option('--idle <count>', 'idle connections to hold', wholeNumber(0, 20_000), 10_000)
  .parse()
  .opts();

if (!isOnPath('redis-server')) throw new Error('The soak needs redis-server, which is not on the PATH');
process.env.TURNPIKE_ENGINE = engine;
const folder = temporaryFolder();
await writeSite(folder);
const page = changingPage(folder);
const port = await freePort();
const url = `http://127.0.0.1:${port}`;
const command = [
  process.execPath,
  CLI,
  'run',
  inBench('soak/app.js'),
  '-p',
  port,
  '-w',
  WORKERS,
  '-o',
  'json',
  '--admin-port',
  0,
  '--reload-grace',
  8,
];
const server = start(command, { env: { SOAK_FOLDER: folder }, stdout: 'ignore' });
const primary = server.child.pid;
await untilAnswering(server, `${url}/pid`);

// Workers on Node's engine share one accept queue, which no reload closes.
const isMigrating = engine === 'node' || readFileSync('/proc/sys/net/ipv4/tcp_migrate_req', 'utf8').trim() === '1';
const counts = {
  verified: 0,
  misbehaved: 0,
  reloads: 0,
  kills: 0,
  lostToKills: 0,
  resetInAcceptQueue: 0,
  mostIdle: 0,
  messages: 0,
  socketsMoved: 0,
};
const faults = [];
const killed = new Map();
const reloadSpans = [];
const fault = (text) => faults.length < 100 && faults.push(text);

/** A connection that has not yet been answered cannot name its worker, so it is judged by the time. */
function blame(error, worker, startedAt) {
  const wasDuring = (from, to) => startedAt <= to && performance.now() >= from;
  if (worker ? killed.has(worker) : [...killed.values()].some((at) => wasDuring(at, at + 500))) counts.lostToKills++;
  else if (
    !worker &&
    !isMigrating &&
    error.code === 'ECONNRESET' &&
    reloadSpans.some(({ from, to }) => wasDuring(from, to))
  )
    counts.resetInAcceptQueue++;
  else fault(`a request to worker ${worker ?? 'unknown'} failed: ${error.message}`);
}

async function client(isRunning) {
  const all = exchanges(page);
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  let worker;
  const ask = async (path, options) => {
    const response = await request(url + path, { agent, signal: AbortSignal.timeout(REQUEST_LIMIT_MS), ...options });
    if (path === '/pid') worker = Number(response.body);
    if (response.headers.connection === 'close') worker = undefined;
    return response;
  };
  for (let round = 0; isRunning() && round < MAX_ROUNDS_PER_CLIENT; round++) {
    const startedAt = performance.now();
    const exchange = all[randomInt(all.length)];
    try {
      if (worker === undefined || Object.keys(agent.freeSockets).length === 0) {
        worker = undefined;
        await ask('/pid');
      } else if (await exchange(ask)) counts.verified++;
      else fault(`a wrong status or body in ${exchange.name || 'an echo'}`);
    } catch (error) {
      blame(error, worker, startedAt);
      worker = undefined;
    }
  }
  agent.destroy();
}

async function repeat(isRunning, pauseMs, action) {
  while (isRunning()) await Promise.all([action(), sleep(pauseMs)]);
}

/** Kills a worker that is serving, waits for its successor, and then reloads. */
async function disturb() {
  const victim = Number((await request(`${url}/pid`)).body);
  const known = childrenOf(primary);
  killed.set(victim, performance.now());
  process.kill(victim, 'SIGKILL');
  counts.kills++;
  await waitFor('a successor', async () => {
    const answer = await request(`${url}/pid`).catch(() => undefined);
    return answer && !known.includes(Number(answer.body));
  });
  const span = { from: performance.now(), to: Infinity };
  reloadSpans.push(span);
  server.child.kill('SIGHUP');
  counts.reloads++;
  await waitFor('the reload', () => server.output.split('Reloaded').length > counts.reloads);
  span.to = performance.now();
}

/** Runs traffic, lets it end, and reads the levels at rest. */
async function phase(name, isDisturbed) {
  const endsAt = performance.now() + (seconds * 1000) / 3;
  const isRunning = () => performance.now() < endsAt;
  const [mostIdle] = await Promise.all([
    holdIdle(port, idle, isRunning),
    times(12, () => client(isRunning)),
    times(4, () => repeat(isRunning, 0, () => misbehave(port).then(() => counts.misbehaved++))),
    times(8, () => countAloud(url, isRunning, { counts, fault, wasKilled: (pid) => killed.has(pid) })),
    repeat(isRunning, 150, page.change),
    isDisturbed && repeat(isRunning, 5000, disturb),
  ]);
  counts.mostIdle = Math.max(counts.mostIdle, mostIdle);
  await waitFor('old workers to end', () => childrenOf(primary).length === WORKERS);
  await sleep(3000);
  const pids = [primary, ...childrenOf(primary)];
  const levels = pids.map((pid) => ({ pid, mb: Math.round(memoryOf([pid])), descriptors: descriptorCount(pid) }));
  console.log(
    `after ${name}: ${levels.map(({ mb, descriptors }) => `${mb} MB and ${descriptors} descriptors`).join('; ')} (primary first)`,
  );
  return levels;
}

await waitFor('every worker', () => server.output.includes('"url"'));
const primaryDescriptors = descriptorCount(primary);
await phase('reloads and kills', true);
const earlier = await phase('steady traffic', false);
const later = await phase('more steady traffic', false);

for (const [index, { pid, mb, descriptors }] of later.entries()) {
  const before = earlier[index];
  if (pid !== before.pid) fault(`worker ${before.pid} was replaced`);
  if (mb > before.mb * MEMORY_SLACK.share + MEMORY_SLACK.mb) fault(`process ${pid} grew from ${before.mb} to ${mb} MB`);
  if (descriptors > (index === 0 ? primaryDescriptors : before.descriptors)) fault(`process ${pid} gained descriptors`);
}
if (counts.messages === 0) fault('no socket heard a message');
if (counts.mostIdle < idle)
  fault(`only ${counts.mostIdle} idle connections were open at once; is "ulimit -n" high enough?`);
const [exitCode] = await server.stop();
if (exitCode !== 0) fault(`the primary exited with ${exitCode}`);
for (const line of server.output.split('\n')) {
  const isOurKill = killed.has(Number(/"Worker (\d+) was ended by SIGKILL/.exec(line)?.[1]));
  if (line !== '' && !isOurKill && !/"message":"(Running |Reloaded")/.test(line)) fault(`the server said: ${line}`);
}

console.log('through failovers of Redis:', await soakFailovers(folder, seconds / 6, fault));

// The randomised test, with a new seed and for as long again as one phase.
const { cert, key } = makeCertificate(folder, 'localhost');
for (const listenOptions of [{}, { tls: { cert, key } }]) {
  const [seed, endsAt] = [randomInt(1e9), performance.now() + (seconds * 1000) / 6];
  const wantsRound = () => performance.now() < endsAt;
  const tally = await runChaos({ root: temporaryFolder(), listenOptions, seed, wantsRound });
  console.log(`random exchanges with seed ${seed}: ${tally.whole} whole, ${tally.cut} cut`);
  for (const text of tally.faults) fault(text);
}

console.log(counts);
console.log(faults.length === 0 ? 'The soak passed.' : `The soak FAILED:\n${faults.join('\n')}`);
process.exitCode = faults.length === 0 ? 0 : 1;
