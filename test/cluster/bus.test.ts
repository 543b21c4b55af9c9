// @module-tag cluster
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { basic, read, times } from '../support/http.js';
import { introduce, LIVE_APP, member, pair } from '../support/live-app.js';
import { reload, startApp } from '../support/processes.js';
import { openSocket } from '../support/sockets.js';

const numbered = (name, count) => Array.from({ length: count }, (_, index) => `${name}${index}`);

test("a topic reaches every worker, in each publisher's order", async () => {
  const app = await startApp(LIVE_APP, ['--admin-port', '0']);
  const [a, b] = await pair(app.url);
  await introduce(a, b);
  for (let index = 0; index < 2000; index++) {
    a.send(`a${index}`);
    b.send(Buffer.from(`b${index}`));
  }
  for (const socket of [a, b]) {
    const messages = await socket.received(4000);
    expect(messages.filter((message) => typeof message === 'string')).toEqual(numbered('a', 2000));
    expect(messages.filter(Buffer.isBuffer).map(String)).toEqual(numbered('b', 2000));
  }
  await expect.poll(async () => (await app.admin.get('/metrics')).text).toContain('turnpike_open_websockets 2');
});

test('a reload keeps sockets and streams on their topics, and then ends them one after another', {
  tags: 'slow',
}, async () => {
  const app = await startApp(LIVE_APP, ['--reload-grace', '6']);
  const [old, ...crowd] = await times(30, () => member(app.url));
  const stream = await app.open('/events');
  await reload(app);
  const fresh = await member(app.url);
  await introduce(old, fresh);
  fresh.send('from the new code');
  const ends = await Promise.all(crowd.map(async ({ closed }) => ({ ...(await closed), at: performance.now() })));
  expect(new Set(ends.map(({ code }) => code))).toEqual(new Set([1012]));
  expect(Math.max(...ends.map(({ at }) => at)) - Math.min(...ends.map(({ at }) => at))).toBeGreaterThan(200);
  expect([old.messages, (await read(stream)).text]).toEqual([
    ['from the new code'],
    expect.stringContaining('data: from the new code'),
  ]);
  await expect.poll(() => app.workers()).not.toContain(old.pid);
  expect(app.stderr).not.toMatch(/killed|grace/);
});

test.each([
  ['its client', '3600', 1000],
  ['the end of the grace period', '12', 1012],
])('a replaced worker finishes the messages of a socket that %s closes', { tags: 'slow' }, async (_, grace, code) => {
  // No message is handled until the socket has closed, so all of them are still waiting then.
  const slow = `server.websocket('/slow', ({ signal }) => {
    const closed = new Promise((resolve) => signal.addEventListener('abort', resolve));
    const note = (_, what) => closed.then(() => sleep(50)).then(() => console.log('handled ' + what));
    return { message: note, close: note };
  });`;
  const app = await startApp(slow, ['-w', '1', '--reload-grace', grace]);
  const socket = await openSocket(app.url, '/slow');
  for (const text of 'abcd') socket.send(text);
  await reload(app);
  if (code === 1000) socket.close(code);
  expect((await socket.closed).code).toBe(code);
  await expect.poll(() => app.stdout.match(/(?<=handled )\w+/g)).toEqual([...'abcd', String(code)]);
});

test('a shutdown closes the sockets of old and new workers with 1001', { tags: 'slow' }, async () => {
  const app = await startApp(LIVE_APP, ['--grace', '600']);
  const old = await member(app.url);
  await reload(app);
  const fresh = await member(app.url);
  app.child.kill('SIGTERM');
  expect([(await old.closed).code, (await fresh.closed).code, await app.exited]).toEqual([1001, 1001, 0]);
});

test('a stuck worker cannot swell the primary, and its readers are told of the gap', { tags: 'slow' }, async () => {
  const app = await startApp(LIVE_APP, ['--hang-timeout', '600']);
  const [sender, stuck] = await pair(app.url);
  await introduce(sender, stuck);
  process.kill(stuck.pid, 'SIGSTOP');
  for (let count = 0; count < 70; count++) {
    sender.send(String(count).padEnd(1_000_000));
    await sender.received(1);
    sender.messages.length = 0;
  }
  process.kill(stuck.pid, 'SIGCONT');
  // What arrives is what the primary had kept, and what the kernel's buffers held.
  expect([(await stuck.closed).code, stuck.messages.length < 60]).toEqual([1013, true]);
  expect(stuck.messages.map(Number)).toEqual([...stuck.messages.keys()]);
});

test('a limit of 100 holds for all workers together, and across a reload', { tags: 'slow' }, async () => {
  const app = await startApp(LIVE_APP, ['-w', '3']);
  const passed = async (count) => {
    let total = 0;
    await times(10, async () => {
      for (let asked = 0; asked < count / 10; asked++) if ((await app.status('/limited')) === 200) total++;
    });
    return total;
  };
  expect(await passed(60)).toBe(60);
  await reload(app);
  const total = 60 + (await passed(300));
  expect([total >= 90, total <= 100]).toEqual([true, true]);
});

test('failed logins count for all workers together, and across a reload', { tags: 'slow' }, async () => {
  const app = await startApp(LIVE_APP);
  for (let attempt = 0; attempt < 6; attempt++)
    expect(await app.status('/private', basic('ann', `${attempt}`))).toBe(401);
  await sleep(100);
  await reload(app);
  expect(await times(12, (index) => app.status('/private', basic('ann', `x${index}`)))).toEqual(Array(12).fill(429));
});
