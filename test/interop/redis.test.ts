import { readFileSync } from 'node:fs';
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
  for (let count = 0; count < 400; count++) {
    far.send('x'.repeat(1_000_000));
    await far.received(1);
    far.messages.length = 0;
  }
  await Promise.all(clusters.map((cluster) => cluster.until(/Lost Redis/)));
  await introduce(...near);
  expect((await one.get('/private', ANN)).text).toBe(cachedLogin);
  await expect.poll(() => two.status('/limited')).toBe(429);
  expect(Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${one.pid}/status`, 'utf8'))[1])).toBeLessThan(350_000);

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
