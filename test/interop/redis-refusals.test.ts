// A Redis that answers, but refuses or forgets.
import { mkdirSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { basic, times } from '../support/http.js';
import { introduce, member } from '../support/live-app.js';
import { LOGOUTS_KEY, PASSWORD, startMachine, untilTopicsCross } from '../support/machines.js';
import { startRedis } from '../support/services.js';
import { openSocket } from '../support/sockets.js';

const RECOVERY = 'Redis takes commands again';
const storedIn = (redis) => expect.poll(() => redis.ask('ZCARD', LOGOUTS_KEY));

test('a full Redis gets its logouts and counts afterwards, and shows in the log and metrics each time', async () => {
  const redis = await startRedis(PASSWORD);
  const [one, two] = await times(2, () => startMachine(redis));
  const ended = [];
  expect(await one.metric('redis_usable')).toBe(1);
  for (const time of [1, 2]) {
    await redis.ask('CONFIG', 'SET', 'maxmemory', 1);
    ended.push(...(await one.endSessions(5)));
    expect(await one.passed(20)).toBe(20);
    await expect.poll(() => two.accepted(ended)).toBe(0);
    expect([await one.metric('redis_usable'), await one.admin.status('/readyz')]).toEqual([0, 200]);
    expect(await redis.ask('ZCARD', LOGOUTS_KEY)).toBe(ended.length - 5);

    await redis.ask('CONFIG', 'SET', 'maxmemory', 0);
    await one.untilLogged(RECOVERY, time);
    expect([one.timesLogged(': OOM'), await one.metric('redis_usable')]).toEqual([time, 1]);
    expect(await redis.ask('ZCARD', LOGOUTS_KEY)).toBe(ended.length);
  }
  expect(await one.metric('redis_refusals_total{code="OOM"}')).toBeGreaterThanOrEqual(50);
  expect([await two.passed(20), await (await startMachine(redis)).accepted(ended)]).toEqual([10, 0]);
  expect(one.timesLogged('Lost Redis')).toBe(0);
});

test('a machine can start while Redis is full, and learns of the logouts that Redis refused', async () => {
  const redis = await startRedis(PASSWORD);
  const one = await startMachine(redis);
  await redis.ask('CONFIG', 'SET', 'maxmemory', 1);
  const ended = await one.endSessions(3);
  const late = await startMachine(redis);
  expect(late.stderr).toContain('OOM');
  await redis.ask('CONFIG', 'SET', 'maxmemory', 0);
  await expect.poll(() => late.accepted(ended)).toBe(0);
});

test('logouts and counts come back after a flush, even if a new logout has made the set anew', async () => {
  const redis = await startRedis(PASSWORD);
  const one = await startMachine(redis);
  const [ended, last] = [await one.endSessions(5), await one.logIn()];
  expect(await one.passed(30)).toBe(30);
  await storedIn(redis).toBe(5);
  await redis.ask('FLUSHALL');
  await one.logOut(last);
  await storedIn(redis).toBe(6);
  expect([await one.passed(30), await (await startMachine(redis)).accepted([...ended, last])]).toEqual([20, 0]);
  expect(one.stderr).toContain('Redis lacks 5 of the logouts');
});

test('logouts come back after Redis has evicted them', async () => {
  const redis = await startRedis(PASSWORD, undefined, ['--maxmemory-policy', 'allkeys-lru']);
  const one = await startMachine(redis);
  const ended = await one.endSessions(5);
  await storedIn(redis).toBe(5);
  await redis.ask('CONFIG', 'SET', 'maxmemory', 1);
  await storedIn(redis).toBe(0);
  await redis.ask('CONFIG', 'SET', 'maxmemory', 0);
  await storedIn(redis).toBe(5);
  expect(await (await startMachine(redis)).accepted(ended)).toBe(0);
});

test.each([
  ['after a failed snapshot', 'MISCONF'],
  ['under an ACL', 'NOPERM'],
])('a Redis that refuses PING %s is alive, and loses no message', async (_, code) => {
  const redis = await startRedis(PASSWORD);
  const machines = await times(2, () => startMachine(redis));
  const [sender, reader] = await Promise.all(machines.map(({ url }) => member(url)));
  await introduce(sender, reader);
  if (code === 'NOPERM') await redis.ask('ACL', 'SETUSER', 'default', '-ping');
  else {
    // No snapshot can take the place of a folder.
    mkdirSync(join(redis.cwd, 'dump.rdb'));
    await redis.ask('CONFIG', 'SET', 'save', '3600 1');
    await redis.ask('BGSAVE');
  }
  const sent = [];
  const refusedPings = async () => {
    sender.send(String(sent.push(String(sent.length)) - 1));
    return Number(/cmdstat_ping:.*rejected_calls=(\d+)/.exec(await redis.ask('INFO', 'commandstats'))?.[1] ?? 0);
  };
  // Each of the four sockets pings once a second, so this outlasts the silence after which Redis counts as lost.
  await expect.poll(refusedPings).toBeGreaterThanOrEqual(16);
  expect(await reader.received(sent.length)).toEqual(sent);
  for (const { timesLogged, metric } of machines) {
    const usable = code === 'NOPERM' ? 1 : 0;
    expect([timesLogged('Lost Redis'), timesLogged(code), await metric('redis_usable')]).toEqual([0, 1, usable]);
  }
  if (code === 'NOPERM') return;
  await machines[0].endSessions(2);
  rmdirSync(join(redis.cwd, 'dump.rdb'));
  await redis.ask('SAVE');
  await storedIn(redis).toBe(2);
});

test('what a denied PUBLISH kept from other machines is made up for, and each denied command is logged', async () => {
  const redis = await startRedis(PASSWORD);
  const [one, two] = await times(2, () => startMachine(redis));
  const reader = await member(two.url);
  const guarded = await openSocket(two.url, '/private', { headers: basic('ann', 'right') });
  await redis.ask('ACL', 'SETUSER', 'default', '-publish', '-eval');
  const ended = await one.endSessions(2);
  await Promise.all([one.post('/publish', 'refused'), one.post('/revoke')]);
  // These wait for Redis, which by then has refused all that came before them.
  await one.passed(3);
  for (const command of ['PUBLISH', 'EVAL']) await one.untilLogged(`${command} was refused`);
  await redis.ask('ACL', 'SETUSER', 'default', '+publish', '+eval');
  expect([(await reader.closed).code, reader.messages, (await guarded.closed).code]).toEqual([1013, [], 1008]);
  await expect.poll(() => two.accepted(ended)).toBe(0);
  expect([one.timesLogged('was refused'), one.timesLogged('Lost Redis')]).toEqual([2, 0]);
});

test('a reader whose subscription Redis refused is told, once Redis allows it again', async () => {
  const redis = await startRedis(PASSWORD);
  const [one, two] = await times(2, () => startMachine(redis));
  await redis.ask('ACL', 'SETUSER', 'default', '-subscribe');
  const reader = await member(two.url);
  await two.until(/Lost Redis.*NOPERM/);
  await redis.ask('ACL', 'SETUSER', 'default', '+subscribe');
  expect((await reader.closed).code).toBe(1013);
  await untilTopicsCross(one, two);
});

test('a password that no longer works is named while Redis is lost', async () => {
  const redis = await startRedis(PASSWORD);
  await redis.ask('ACL', 'SETUSER', 'shop', 'on', '>first', '~*', '&*', '+@all');
  const machine = await startMachine({ url: `redis://shop:first@127.0.0.1:${redis.port}` });
  await redis.ask('ACL', 'SETUSER', 'shop', 'resetpass', '>second');
  await redis.ask('CLIENT', 'KILL', 'USER', 'shop');
  await expect.poll(() => machine.metric('redis_refusals_total{code="WRONGPASS"}')).toBeGreaterThan(1);
  await redis.ask('ACL', 'SETUSER', 'shop', '>first');
  await machine.untilLogged('Redis is back');
  expect([machine.timesLogged('WRONGPASS'), await machine.metric('redis_usable')]).toEqual([1, 1]);
});
