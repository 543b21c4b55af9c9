// How much memory the primary needs to find Redis again with 200,000 topics, whose readers all subscribe anew.
// Run it after a build: node bench/reconnect.js. With --leave, the readers stay away instead.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { request, untilAnswering, waitFor } from './lib/client.js';
import { CLI, freePort, inBench, memoryOf, start, temporaryFolder } from './lib/processes.js';
import { startRedis } from './lib/redis.js';

const TOPICS = 200_000;
const TARGET_MB = 50;
const DO_READERS_LEAVE = process.argv.includes('--leave');
const PATIENCE = { intervalMs: 200, limitMs: 120_000 };
const APP = `
import { createServer, json } from '${inBench('../dist/index.js')}';
const server = createServer();
let told = 0;
const read = (topic) => server.subscribe(topic).next().catch(() => (told++, ${DO_READERS_LEAVE} || read(topic)));
server.get('/told', () => json(told));
server.get('/subscribe/:first', (req) => {
  for (let index = 0; index < 1000; index++) read('room:' + (Number(req.params.first) + index));
  return json('done');
});
export default server;`;

const [port, redis, cwd] = [await freePort(), await startRedis(), temporaryFolder()];
const url = `http://127.0.0.1:${port}`;
const hasTopics = (count) => async () =>
  Number(/pubsub_channels:(\d+)/.exec(await redis.ask('INFO', 'stats'))[1]) === count + 1;

writeFileSync(join(cwd, 'app.mjs'), APP);
const flags = ['-p', port, '-w', 1, '-o', 'none', '--redis', `redis://127.0.0.1:${redis.port}`];
const server = start([process.execPath, CLI, 'run', join(cwd, 'app.mjs'), ...flags]);
await untilAnswering(server, `${url}/told`);
for (let first = 0; first < TOPICS; first += 1000) await request(`${url}/subscribe/${first}`);
await waitFor('the subscriptions', hasTopics(TOPICS), PATIENCE);
await sleep(2000);

const primary = [server.child.pid];
const before = memoryOf(primary);
// This makes the kernel forget the peak so far.
writeFileSync(`/proc/${primary}/clear_refs`, '5');
const startedAt = performance.now();
await redis.ask('CLIENT', 'KILL', 'TYPE', 'pubsub');
await waitFor('the return', () => server.output.includes('Redis is back'), PATIENCE);
const seconds = (performance.now() - startedAt) / 1000;
await waitFor('every reader', async () => Number((await request(`${url}/told`)).body) >= TOPICS, PATIENCE);
// Workers hold on to their topics for 10 s after a gap, and then release them over 5 s.
await sleep(15_000);
await waitFor('the topics to settle', hasTopics(DO_READERS_LEAVE ? 0 : TOPICS), PATIENCE);

const peak = memoryOf(primary, 'VmHWM');
const losses = server.output.split('Lost Redis').length - 1;
console.log(
  `The primary had ${before.toFixed(0)} MB, and at most ${peak.toFixed(0)} MB; the target is ${TARGET_MB} MB more.`,
);
console.log(`Redis was back after ${seconds.toFixed(1)} s. Times that it was lost: ${losses}.`);
await server.stop();
await redis.stop();
process.exitCode = peak - before <= TARGET_MB && losses === 1 ? 0 : 1;
