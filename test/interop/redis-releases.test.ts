// During a deploy, machines of the last release share a Redis with new ones.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { basic } from '../support/http.js';
import { introduce, member } from '../support/live-app.js';
import {
  asMachine,
  expectSharing,
  LOGOUTS_KEY,
  MACHINE_APP,
  PASSWORD,
  relayTo,
  startMachine,
} from '../support/machines.js';
import { appSource, LIBRARY, launch, serving } from '../support/processes.js';
import { buildRelease } from '../support/release.js';
import { startRedis } from '../support/services.js';
import { openSocket } from '../support/sockets.js';

let release: string;
let removeRelease: () => void;
beforeAll(() => {
  release = buildRelease('721178d', (remove) => {
    removeRelease = remove;
  });
});
afterAll(() => removeRelease());

async function startOldMachine({ url }) {
  const source = appSource(MACHINE_APP).replace(LIBRARY, pathToFileURL(join(release, 'dist/index.js')).href);
  const app = join(folder({ 'app.mjs': source }), 'app.mjs');
  const args = [join(release, 'dist/cli/main.js'), 'run', app, '-p', '0', '-w', '1', '-o', 'none', '--redis', url];
  return Object.assign(asMachine(await serving(launch(process.execPath, args))), { app });
}

test('old and new machines share everything, and each reads the logouts that the other stored', async () => {
  const redis = await startRedis(PASSWORD);
  const old = await startOldMachine(redis);
  const endedByOld = await old.endSessions(3);
  await expect.poll(() => redis.ask('ZCARD', LOGOUTS_KEY)).toBe(3);
  const fresh = await startMachine(redis);
  expect([await fresh.accepted(endedByOld), await fresh.accepted([await old.logIn()])]).toEqual([0, 1]);
  await expectSharing(old, fresh);
  await expectSharing(fresh, old);
  for (const [from, to] of [
    [old, fresh],
    [fresh, old],
  ]) {
    const [sender, reader] = [await member(from.url), await member(to.url)];
    await introduce(sender, reader);
    sender.send(Buffer.of(0, 255));
    expect(await reader.received(1)).toEqual([Buffer.of(0, 255)]);
    const guarded = await openSocket(to.url, '/private', { headers: basic('ann', 'right') });
    await from.post('/revoke');
    expect((await guarded.closed).code).toBe(1008);
  }
  expect(old.stderr + fresh.stderr).toBe('');

  // The old machine would not notice the flush, so what the next one finds was stored by the new.
  const ended = [...endedByOld, ...(await fresh.endSessions(1))];
  await redis.ask('FLUSHALL');
  await expect.poll(() => redis.ask('ZCARD', LOGOUTS_KEY)).toBe(8);
  expect(await (await startOldMachine(redis)).accepted(ended)).toBe(0);
});

test('an old machine understands what a new one makes up for after an outage', async () => {
  const redis = await startRedis(PASSWORD);
  const relay = await relayTo(redis);
  const [old, fresh] = await Promise.all([startOldMachine(redis), startMachine(relay)]);
  const reader = await member(old.url);
  relay.target = undefined;
  relay.cut();
  await fresh.untilLogged('Lost Redis');
  await fresh.post('/publish', 'missed');
  expect([await fresh.passed(40), await old.passed(40)]).toEqual([40, 40]);
  relay.target = redis.port;
  await fresh.untilLogged('Redis is back');
  const { status, headers } = await old.get('/fifty/a');
  expect([status, headers.ratelimit, (await reader.closed).code]).toEqual([429, expect.stringContaining('r=0;'), 1013]);
});

test("an old primary can be reloaded onto this build's workers", async () => {
  const redis = await startRedis(PASSWORD);
  const [mixed, fresh] = await Promise.all([startOldMachine(redis), startMachine(redis)]);
  const ended = await mixed.endSessions(2);
  const oldWorker = Number((await mixed.get('/pid')).text);
  writeFileSync(mixed.app, appSource(MACHINE_APP));
  mixed.child.kill('SIGHUP');
  await mixed.untilLogged('Reloaded');
  await expect.poll(() => mixed.workers()).not.toContain(oldWorker);
  expect(await mixed.accepted(ended)).toBe(0);
  await expectSharing(mixed, fresh);
});
