// A Redis that is gone, silent, or no longer the primary.
import { expect, test } from 'vitest';
import { ALL_ENGINES } from '../support/engines.js';
import { basic, read, times } from '../support/http.js';
import { introduce, member, pair } from '../support/live-app.js';
import { keepAsking } from '../support/load.js';
import { expectSharing, LOGOUTS_KEY, PASSWORD, relayTo, startMachine, untilTopicsCross } from '../support/machines.js';
import { startPrimaryAndReplica } from '../support/redis-groups.js';
import { startBalancer, startRedis } from '../support/services.js';
import { openSocket } from '../support/sockets.js';

const ANN = basic('ann', 'right');
const untilAllLogged = (machines, words) => Promise.all(machines.map((machine) => machine.untilLogged(words)));

test.each(['killed', 'frozen'])('a Redis that is %s under load costs no request, and is taken back', async (fate) => {
  const redis = await startRedis(PASSWORD);
  const machines = await Promise.all([startMachine(redis), startMachine(redis, { flags: ['-w', '2'] })]);
  const [one, two] = machines;
  const [far, ...near] = [await member(one.url), ...(await pair(two.url))];
  await introduce(far, ...near);
  const cachedLogin = (await one.get('/private', ANN)).text;
  const front = await startBalancer(machines);
  const [load, limitedLoad] = ['/pid', '/limited'].map((path) => keepAsking(front, path, { clients: 2 }));

  redis.child.kill(fate === 'killed' ? 'SIGKILL' : 'SIGSTOP');
  // This is more than may wait for a frozen Redis.
  for (let count = 0; count < 80; count++) {
    far.send('x'.repeat(1_000_000));
    await far.received(1);
    far.messages.length = 0;
  }
  await untilAllLogged(machines, 'Lost Redis');
  if (fate === 'killed') await untilAllLogged(machines, 'Still cannot reach');
  await introduce(...near);
  expect((await one.get('/private', ANN)).text).toBe(cachedLogin);
  await expect.poll(() => two.status('/limited')).toBe(429);
  expect([await one.metric('redis_usable'), await one.admin.status('/readyz')]).toEqual([0, 200]);

  if (fate === 'killed') await startRedis(PASSWORD, redis.port);
  else redis.child.kill('SIGCONT');
  await untilAllLogged(machines, 'Redis is back');
  expect((await load.stop()).failures).toEqual([]);
  expect(new Set((await limitedLoad.stop()).failures)).toEqual(new Set([429]));
  for (const socket of [far, ...near]) expect((await socket.closed).code).toBe(1013);
  await untilTopicsCross(one, two);
  expect([(await one.get('/private', ANN)).text === cachedLogin, await one.metric('redis_usable')]).toEqual([false, 1]);
  for (const { timesLogged, stdout, stderr } of machines)
    expect([timesLogged('Lost Redis'), (stdout + stderr).includes(PASSWORD)]).toEqual([1, false]);
});

test('after a failover, machines leave the old primary, even idle ones, and no logout is lost', async () => {
  const [primary, replica] = await startPrimaryAndReplica();
  const relay = await relayTo(primary);
  const [busy, idle] = await times(2, () => startMachine(relay));
  const ended = await busy.endSessions(5);
  // The old primary takes these when it has no replica any more, so the new one never had them.
  await replica.ask('REPLICAOF', 'NO', 'ONE');
  ended.push(...(await busy.endSessions(5)));
  const lastSessions = await times(2, busy.logIn);
  relay.target = replica.port;
  await primary.ask('REPLICAOF', '127.0.0.1', replica.port);
  await Promise.all(lastSessions.map(busy.logOut));
  ended.push(...lastSessions);

  await untilAllLogged([busy, idle], 'Redis is back');
  expect(idle.stderr).toMatch(/Lost Redis at \S+ it is a replica/);
  expect([await idle.metric('redis_refusals_total{code="READONLY"}'), await replica.ask('ZCARD', LOGOUTS_KEY)]).toEqual(
    [1, 12],
  );
  const restarted = await startMachine(relay);
  expect([await restarted.accepted(ended), await idle.accepted(ended)]).toEqual([0, 0]);
  await expectSharing(busy, restarted);
});

test('a message and a revocation that only the old primary took are made up for', async () => {
  const [primary, replica] = await startPrimaryAndReplica();
  const relay = await relayTo(primary);
  const behind = await startMachine(relay);
  await replica.ask('REPLICAOF', 'NO', 'ONE');
  const ahead = await startMachine(replica);
  const [reader, guarded] = [await member(ahead.url), await openSocket(ahead.url, '/private', { headers: ANN })];
  await primary.ask('REPLICAOF', '127.0.0.1', replica.port);
  // The machine's next write is up to a second away. Until then, the old primary takes these without complaint.
  await Promise.all([behind.post('/publish', 'unheard'), behind.post('/revoke')]);
  await behind.untilLogged('Lost Redis');
  relay.target = replica.port;
  expect([(await reader.closed).code, (await guarded.closed).code]).toEqual([1013, 1008]);
  expect(ahead.stderr).toBe('');
});

test('a revocation that is made as the way to Redis goes silent still reaches the others', async () => {
  const redis = await startRedis(PASSWORD);
  const relay = await relayTo(redis);
  const [behindRelay, direct] = await Promise.all([startMachine(relay), startMachine(redis)]);
  const socket = await openSocket(direct.url, '/private', { headers: ANN });
  relay.isSilent = true;
  await behindRelay.post('/revoke');
  await behindRelay.untilLogged('Lost Redis');
  relay.isSilent = false;
  expect((await socket.closed).code).toBe(1008);
});

test.each(ALL_ENGINES)(
  'on %s, readers whose subscribing connection drops are cut off, and told in turn',
  async (engine) => {
    const redis = await startRedis(PASSWORD);
    const relay = await relayTo(redis);
    const [sending, reading] = await Promise.all([
      startMachine(redis),
      startMachine(relay, { flags: ['--engine', engine] }),
    ]);
    const [sender, crowd] = [await member(sending.url), await times(20, () => member(reading.url))];
    await expect.poll(() => redis.ask('PUBSUB', 'NUMSUB', 'turnpike:0:topic:t')).toContain(2);
    const stream = read(await reading.open('/events'));
    const ends = crowd.map(async ({ closed }) => ({ ...(await closed), at: performance.now() }));
    let number = 0;
    const sendNext = () => sender.send(String(number++));
    await expect.poll(() => sendNext() ?? crowd[0].messages.length).toBeGreaterThan(3);
    relay.cut();
    await expect.poll(() => sendNext() ?? crowd.some((socket) => socket.readyState === socket.CLOSED)).toBe(true);
    const newcomer = await member(reading.url);
    await expect.poll(() => sendNext() ?? newcomer.messages.length).toBeGreaterThan(0);
    await expect.poll(() => sendNext() ?? crowd.every((socket) => socket.readyState === socket.CLOSED)).toBe(true);

    const closings = await Promise.all(ends);
    const moments = closings.map(({ at }) => at);
    expect(new Set(closings.map(({ code }) => code))).toEqual(new Set([1013]));
    expect(Math.max(...moments) - Math.min(...moments)).toBeGreaterThan(1000);
    const heard = crowd.map(({ messages }) => messages);
    for (const texts of [...heard, (await stream).text.match(/\d+/g)])
      expect(texts.map(Number)).toEqual([...texts.keys()]);
    expect([sender.readyState, newcomer.readyState]).toEqual([sender.OPEN, sender.OPEN]);
  },
);

test('readers are told when Redis drops their machine for passing its output limit', async () => {
  const redis = await startRedis(PASSWORD, undefined, ['--client-output-buffer-limit', 'pubsub 100kb 0 0']);
  const [sending, reading] = await times(2, () => startMachine(redis));
  const reader = await member(reading.url);
  await expect.poll(() => redis.ask('PUBSUB', 'NUMSUB', 'turnpike:0:topic:t')).toContain(1);
  await sending.post('/publish', 'x'.repeat(500_000));
  expect([(await reader.closed).code, reader.messages]).toEqual([1013, []]);
  expect(redis.stdout).toContain('output buffer limits');
});

test('very many topics are all subscribed again, in batches', async () => {
  const redis = await startRedis(PASSWORD);
  const more = `server.post('/many', () => {
    for (let n = 0; n < 20_000; n++) server.subscribe('many ' + n);
    return t.text('');
  });`;
  const machine = await startMachine(redis, { more });
  const channels = async () => Number(/pubsub_channels:(\d+)/.exec(await redis.ask('INFO', 'stats'))[1]);
  await machine.post('/many');
  await expect.poll(channels).toBe(20_001);
  await redis.ask('CONFIG', 'SET', 'slowlog-log-slower-than', 0, 'slowlog-max-len', 10_000);
  await redis.ask('CLIENT', 'KILL', 'TYPE', 'pubsub');
  await machine.untilLogged('Redis is back');
  expect(await channels()).toBe(20_001);
  // The slow log shows a command's first 30 channels, and how many more it had.
  const batches = (await redis.ask('SLOWLOG', 'GET', -1))
    .filter(([, , , [name, channel]]) => name.toUpperCase() === 'SUBSCRIBE' && channel.includes('many'))
    .map(([, , , words]) => 30 + Number(/\((\d+) more/.exec(words.at(-1))[1]));
  expect([batches, machine.timesLogged('Lost Redis')]).toEqual([Array(20).fill(1000), 1]);
});

test.each(['keeps', 'has lost'])('requests from an outage count when Redis is back and %s its data', async (fate) => {
  const redis = await startRedis(PASSWORD);
  const relay = await relayTo(redis);
  const more = `server.get('/brief', { filters: [t.rateLimit({ limit: 1, windowMs: 300 })] }, t.fixed(200));`;
  const machines = await times(2, () => startMachine(relay, { more }));
  const [one, two] = machines;
  expect([await one.passed(10), await two.passed(1), await one.passed(1)]).toEqual([10, 1, 1]);
  relay.target = undefined;
  relay.cut();
  await untilAllLogged(machines, 'Lost Redis');
  expect([await one.passed(15), await one.passed(40, 'b'), await two.passed(40, 'b')]).toEqual([15, 40, 40]);
  expect([await two.passed(5, 'c'), await one.passed(6, 'c'), await one.status('/brief')]).toEqual([5, 6, 200]);
  const briefEnd = performance.now() + 300;
  await expect.poll(() => performance.now()).toBeGreaterThan(briefEnd);

  if (fate === 'has lost') await redis.ask('FLUSHALL');
  relay.target = redis.port;
  await untilAllLogged(machines, 'Redis is back');
  expect(await redis.ask('KEYS', '*count:1/300/*')).toEqual([]);
  expect([await two.passed(50), await two.passed(5, 'b'), await two.passed(50, 'c')]).toEqual([23, 0, 39]);
  const keys = await redis.ask('KEYS', '*count:50/*');
  expect(await redis.ask('MGET', keys)).toEqual(['50', '50', '50']);
});

test('a request that Redis counts too late is counted once', async () => {
  const redis = await startRedis(PASSWORD);
  const machine = await startMachine(redis);
  expect(await machine.passed(10)).toBe(10);
  await redis.ask('CLIENT', 'PAUSE', 60_000, 'WRITE');
  expect(await machine.passed(2)).toBe(2);
  await redis.ask('CLIENT', 'UNPAUSE');
  const [key] = await redis.ask('KEYS', '*count:50/*');
  await expect.poll(() => redis.ask('GET', key)).toBe('12');
  expect(await machine.passed(50)).toBe(38);
});

test('as many logouts as are kept reach a Redis that was restarted empty', async () => {
  const redis = await startRedis(PASSWORD);
  const expiresAt = Date.now() + 3_600_000;
  for (let batch = 0; batch < 100; batch++) {
    const logout = (_, index) => JSON.stringify({ kind: 'logout', id: `${batch} ${index}`, issuedAt: 1, expiresAt });
    const entries = Array.from({ length: 1000 }, logout).flatMap((text) => [expiresAt, text]);
    await redis.ask('ZADD', LOGOUTS_KEY, entries);
  }
  const machines = await times(2, () => startMachine(redis));
  redis.child.kill('SIGKILL');
  await untilAllLogged(machines, 'Lost Redis');
  await startRedis(PASSWORD, redis.port);
  await expect.poll(() => redis.ask('ZCARD', LOGOUTS_KEY), { timeout: 90_000, interval: 200 }).toBe(100_000);
  await untilTopicsCross(...machines);
  expect(machines.map(({ timesLogged }) => timesLogged('Lost Redis'))).toEqual([1, 1]);
});
