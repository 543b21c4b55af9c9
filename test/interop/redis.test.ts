import { once } from 'node:events';
import net from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createClient } from '@redis/client';
import { expect, onTestFinished, test } from 'vitest';
import { createServer } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { basic, freePort, listen, times } from '../support/http.js';
import { introduce, LIVE_APP, member, pair } from '../support/live-app.js';
import { keepAsking } from '../support/load.js';
import { startApp, turnpike } from '../support/processes.js';
import { startHaproxy, startRedis } from '../support/services.js';
import { openSocket } from '../support/sockets.js';

const PASSWORD = 'redis-password-7';
const ANN = basic('ann', 'right');
const startOn = (redis, ...flags) => startApp(LIVE_APP, ['--redis', redis.url, '--admin-port', '0', ...flags]);
const countIn = (text, words) => text.split(words).length - 1;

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

  const front = await startHaproxy([one, two]);
  const statuses = (await times(10, () => times(30, () => front.status('/limited')))).flat();
  const passed = statuses.filter((status) => status === 200).length;
  expect([passed >= 90 && passed <= 110, await apart.status('/limited')]).toEqual([true, 200]);

  const guarded = await openSocket(two.url, '/private', { headers: ANN });
  await one.post('/revoke');
  expect((await guarded.closed).code).toBe(1008);
  for (let attempt = 0; attempt < 6; attempt++) await one.status('/private', basic('bob', `${attempt}`));
  await expect.poll(() => two.status('/private', basic('bob', 'seventh'))).toBe(429);
});

test.each(['killed', 'frozen'])('a Redis that is %s under load costs no request, and is taken back', async (fate) => {
  const redis = await startRedis(PASSWORD);
  const clusters = await Promise.all([startOn(redis, '-w', '1'), startOn(redis)]);
  const [one, two] = clusters;
  const [far, ...near] = [await member(one.url), ...(await pair(two.url))];
  await introduce(far, ...near);
  const cachedLogin = (await one.get('/private', ANN)).text;
  const front = await startHaproxy(clusters);
  const [load, limitedLoad] = ['/pid', '/limited'].map((path) => keepAsking(front, path, { clients: 2 }));

  redis.child.kill(fate === 'killed' ? 'SIGKILL' : 'SIGSTOP');
  // This is more than may wait for a frozen Redis.
  for (let count = 0; count < 80; count++) {
    far.send('x'.repeat(1_000_000));
    await far.received(1);
    far.messages.length = 0;
  }
  await Promise.all(clusters.map((cluster) => cluster.until(/Lost Redis/)));
  await introduce(...near);
  expect((await one.get('/private', ANN)).text).toBe(cachedLogin);
  await expect.poll(() => two.status('/limited')).toBe(429);

  if (fate === 'killed') await startRedis(PASSWORD, redis.port);
  else redis.child.kill('SIGCONT');
  await Promise.all(clusters.map((cluster) => cluster.until(/Redis is back/)));
  await introduce(far, ...near);
  expect((await one.get('/private', ANN)).text).not.toBe(cachedLogin);
  expect((await load.stop()).failures).toEqual([]);
  expect(new Set((await limitedLoad.stop()).failures)).toEqual(new Set([429]));
  for (const { stdout, stderr } of clusters) {
    expect([countIn(stderr, 'Lost Redis'), countIn(stdout + stderr, PASSWORD)]).toEqual([1, 0]);
  }
});

test('a Redis that cannot be used at the start is named, without its password', async () => {
  const redis = await startRedis('another');
  for (const [port, cause] of [
    [await freePort(), 'ECONNREFUSED'],
    [redis.port, 'WRONGPASS'],
  ]) {
    const env = { TURNPIKE_REDIS_URL: `redis://:${PASSWORD}@127.0.0.1:${port}` };
    const { code, stderr } = await turnpike([folder(), '-p', '0'], { env });
    expect([code > 0, stderr]).toEqual([true, expect.stringMatching(`Redis at redis://127.0.0.1:${port}: .*${cause}`)]);
    expect(stderr).not.toContain(PASSWORD);
  }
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

test('a revocation that is made as the way to Redis goes silent still reaches the others', async () => {
  const redis = await startRedis(PASSWORD);
  let isCut = false;
  const relay = net.createServer((client) => {
    const server = net.connect(redis.port, '127.0.0.1');
    for (const [from, to] of [
      [client, server],
      [server, client],
    ])
      from
        .on('data', (bytes) => isCut || to.write(bytes))
        .on('error', () => {})
        .on('close', () => to.destroy());
  });
  await once(relay.listen(0, '127.0.0.1').unref(), 'listening');
  const [behindRelay, direct] = await Promise.all(
    [redis.url.replace(/\d+$/, relay.address().port), redis.url].map((url) => startOn({ url }, '-w', '1')),
  );
  const socket = await openSocket(direct.url, '/private', { headers: ANN });
  isCut = true;
  await behindRelay.post('/revoke');
  await behindRelay.until(/Lost Redis/);
  isCut = false;
  expect((await socket.closed).code).toBe(1008);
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
  const sessions = `const session = t.sessionAuth({ users, secret: 's'.repeat(32) });
    server.post('/login', (req) => session.login(req, { name: 'ann', password: 'right' }));
    server.post('/logout', (req) => session.logout(req));
    server.get('/me', { authenticator: session }, t.fixed(200));`;
  const start = () => startApp(LIVE_APP + sessions, ['--redis', redis.url, '-w', '1']);
  const [one, two] = await times(2, start);
  const [ended, kept] = await times(2, async () => ({
    cookie: (await one.post('/login')).headers['set-cookie'][0].split(';')[0],
  }));
  expect(await two.status('/me', ended)).toBe(200);
  await one.post('/logout', '', ended);
  await expect.poll(() => two.status('/me', ended)).toBe(401);
  for (const { pid } of [one, two]) process.kill(-pid, 'SIGKILL');
  const next = await start();
  expect([await next.status('/me', ended), await next.status('/me', kept)]).toEqual([401, 200]);
});

test('as many logouts as are kept reach a Redis that was restarted empty', async () => {
  const redis = await startRedis(PASSWORD);
  const ask = async (...command) => {
    const client = await createClient({ url: redis.url, RESP: 2 }).connect();
    return client.sendCommand(command.flat()).finally(() => client.destroy());
  };
  const [key, expiresAt] = ['turnpike:0:logouts', Date.now() + 3_600_000];
  for (let batch = 0; batch < 100; batch++) {
    const logout = (_, index) => JSON.stringify({ kind: 'logout', id: `${batch} ${index}`, issuedAt: 1, expiresAt });
    await ask(
      'ZADD',
      key,
      Array.from({ length: 1000 }, logout).flatMap((text) => [String(expiresAt), text]),
    );
  }
  const clusters = await times(2, () => startOn(redis, '-w', '1'));
  redis.child.kill('SIGKILL');
  await Promise.all(clusters.map((cluster) => cluster.until(/Lost Redis/)));
  await startRedis(PASSWORD, redis.port);
  await expect.poll(() => ask('ZCARD', key), { timeout: 90_000, interval: 200 }).toBe(100_000);
  await introduce(...(await Promise.all(clusters.map(({ url }) => member(url)))));
  expect(clusters.map(({ stderr }) => countIn(stderr, 'Lost Redis'))).toEqual([1, 1]);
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
