import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { createServer } from '../../dist/index.js';
import { basic, listen, times } from '../support/http.js';
import { introduce, LIVE_APP, member } from '../support/live-app.js';
import { PASSWORD, startMachine } from '../support/machines.js';
import { startApp } from '../support/processes.js';
import { startBalancer, startRedis } from '../support/services.js';
import { openSocket } from '../support/sockets.js';

const ANN = basic('ann', 'right');
const startOn = (redis, ...flags) => startApp(LIVE_APP, ['--redis', redis.url, '--admin-port', '0', ...flags]);

test('two clusters share topics, limits, failed logins and revocations, and a prefix keeps a third apart', async () => {
  const redis = await startRedis(PASSWORD);
  const [one, two, apart] = await Promise.all([
    startOn(redis),
    startOn(redis, '--engine', 'node'),
    startOn(redis, '--redis-prefix', 'other'),
  ]);
  const [a, b, outsider] = await Promise.all([one, two, apart].map(({ url }) => member(url)));
  await introduce(a, b);
  const sent = Array.from({ length: 1000 }, (_, index) => (index % 2 ? `é${index}` : Buffer.of(255, index)));
  for (const message of sent) a.send(message);
  expect([await a.received(1000), await b.received(1000), outsider.messages]).toEqual([sent, sent, []]);

  const front = await startBalancer([one, two]);
  const statuses = (await times(10, () => times(30, () => front.status('/limited')))).flat();
  const passed = statuses.filter((status) => status === 200).length;
  expect([passed >= 90 && passed <= 110, await apart.status('/limited')]).toEqual([true, 200]);

  const guarded = await openSocket(two.url, '/private', { headers: ANN });
  await one.post('/revoke');
  expect((await guarded.closed).code).toBe(1008);
  for (let attempt = 0; attempt < 6; attempt++) await one.status('/private', basic('bob', `${attempt}`));
  await expect.poll(() => two.status('/private', basic('bob', 'seventh'))).toBe(429);
});

test('servers without a cluster share topics too', async () => {
  const { url } = await startRedis(PASSWORD);
  const [{ server: one }, { server: two }] = await times(2, () =>
    listen(createServer({ redis: { url, prefix: 'p' } })),
  );
  const timer = setInterval(() => one.publish('t', 'across'), 20);
  onTestFinished(() => clearInterval(timer));
  expect((await two.subscribe('t').next()).value).toBe('across');
});

test('a topic that is left and joined again at once still hears other machines', async () => {
  const { url } = await startRedis(PASSWORD);
  const [{ server: one }, { server: two }] = await times(2, () => listen(createServer({ redis: url })));
  const readers = [];
  for (let index = 0; index < 90; index++) {
    const first = two.subscribe(`t${index}`);
    for (let turn = 0; turn <= index % 3; turn++) await nextTurn();
    await first.return();
    for (let turn = 0; turn <= Math.floor(index / 3) % 3; turn++) await nextTurn();
    readers.push(two.subscribe(`t${index}`));
  }
  const timer = setInterval(() => readers.map((_, index) => one.publish(`t${index}`, 'heard')), 50);
  onTestFinished(() => clearInterval(timer));
  expect(await times(90, async (index) => (await readers[index].next()).value)).toEqual(Array(90).fill('heard'));
});

test('readers on other machines are told when messages were dropped on their way out', async () => {
  const redis = await startRedis(PASSWORD);
  const flood =
    "server.post('/flood', () => { for (let n = 0; n < 60; n++) server.publish('t', String(n).padEnd(1e6)); return t.text(''); });";
  const [one, two] = await Promise.all([startApp(LIVE_APP + flood, ['--redis', redis.url]), startOn(redis, '-w', '1')]);
  const [near, far] = [await member(one.url), await member(two.url)];
  await introduce(near, far);
  await one.post('/flood');
  expect([(await far.closed).code, far.messages.map(Number)]).toEqual([1013, [...far.messages.keys()]]);
});

test('a logout holds on the other cluster, and after a restart of both', async () => {
  const redis = await startRedis(PASSWORD);
  const [one, two] = await times(2, () => startMachine(redis));
  const [ended, kept] = await times(2, one.logIn);
  expect(await two.status('/me', ended)).toBe(200);
  await one.logOut(ended);
  await expect.poll(() => two.status('/me', ended)).toBe(401);
  for (const { pid } of [one, two]) process.kill(-pid, 'SIGKILL');
  const next = await startMachine(redis);
  expect([await next.status('/me', ended), await next.status('/me', kept)]).toEqual([401, 200]);
});

test('a burst of small messages crosses a healthy Redis whole', async () => {
  const redis = await startRedis(PASSWORD);
  const burst = `server.post('/burst', () => { for (let n = 0; n < 300_000; n++) server.publish('t', String(n)); return t.text(''); });`;
  const [one, two] = await Promise.all([
    startApp(LIVE_APP + burst, ['--redis', redis.url, '-w', '1']),
    startOn(redis, '-w', '1'),
  ]);
  const [near, far] = [await member(one.url), await member(two.url)];
  await introduce(near, far);
  await one.post('/burst');
  await expect.poll(() => far.messages.length, { timeout: 120_000 }).toBe(300_000);
  expect([far.messages.every((text, index) => Number(text) === index), one.stderr + two.stderr]).toEqual([true, '']);
});
