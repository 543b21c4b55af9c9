// Times messages from one process to another. All processes of a machine share the clock behind `hrtime`.
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer, json } from '../dist/index.js';
import { quantile } from './lib/client.js';

const PER_MS = 10;
const [WARM_UP, COUNT] = [20_000, 70_000];
const nowMs = () => Number(process.hrtime.bigint()) / 1e6;
const server = createServer();

server.get('/pid', () => json(process.pid));
server.get('/receive', async ({ signal }) => {
  const delays = [];
  for await (const message of server.subscribe('timed', { signal }))
    if (delays.push(nowMs() - Number(message)) === COUNT) break;
  return json(quantile(delays.slice(WARM_UP), 0.99));
});
server.get('/send', async () => {
  for (let [sent, startedAt] = [0, nowMs()]; sent < COUNT; await sleep(1)) {
    for (; sent < Math.min(COUNT, (nowMs() - startedAt) * PER_MS); sent++)
      server.publish('timed', String(nowMs()).padEnd(100));
  }
  return json('sent');
});
server.websocket('/idle', () => ({ open: (socket) => socket.subscribe('idle') }));

export default server;
