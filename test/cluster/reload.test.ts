// @module-tag cluster
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { connect, digestOf, head, sha256 } from '../support/http.js';
import { keepAsking } from '../support/load.js';
import { appSource, isAlive, reload, startApp, startTurnpike } from '../support/processes.js';

const version = (name) => `server.get('/version', t.fixed(200, '${name}'));`;
const reloads = (app) => app.stderr.match(/Reloaded/g)?.length ?? 0;

test('SIGHUP brings in new code, and no request on a keep-alive connection fails', { tags: 'slow' }, async () => {
  const app = await startApp(version('v0'));
  const idle = await connect(app.port);
  const load = keepAsking(app, '/version');
  await expect.poll(() => load.count).toBeGreaterThan(100);
  for (const round of [1, 2, 3]) {
    writeFileSync(app.app, appSource(version(`v${round}`)));
    app.child.kill('SIGHUP');
    await expect.poll(() => reloads(app)).toBe(round);
    await expect.poll(() => load.bodies).toContain(`v${round}`);
    if (round === 1) idle.send(head('GET /version'));
  }
  expect((await load.stop()).failures).toEqual([]);
  expect(await idle.closed).toMatch(/connection: close.*v0$/is);
  await expect.poll(() => app.workers()).toHaveLength(2);
});

test('if the new code fails, the old workers stay and the log says why', async () => {
  const app = await startApp(version('old'));
  const workers = app.workers();
  writeFileSync(app.app, 'throw new Error("new code" + " is broken")');
  app.child.kill('SIGHUP');
  await app.until(/Reload failed.*new code is broken/s);
  await expect.poll(() => app.workers()).toEqual(workers);
  expect([(await app.get('/version')).text, app.stderr.match(/is broken/g).length]).toEqual(['old', 1]);
});

test('overlapping reloads queue, and the last code wins', { tags: 'slow' }, async () => {
  const app = await startApp(version('first'), ['-w', '1']);
  writeFileSync(app.app, appSource(`console.log('loading'); await sleep(1000); ${version('second')}`));
  app.child.kill('SIGHUP');
  await app.until('loading');
  writeFileSync(app.app, appSource(version('third')));
  app.child.kill('SIGHUP');
  await expect.poll(() => reloads(app)).toBe(2);
  await expect.poll(() => app.workers()).toHaveLength(1);
  expect((await app.get('/version')).text).toBe('third');
});

test('a download in progress finishes, however short the shutdown grace', { tags: 'slow' }, async () => {
  const large = randomBytes(40_000_000);
  const app = await startTurnpike([folder({ 'large.bin': large }), '-w', '1', '--grace', '0.1']);
  const [old] = app.workers();
  const download = await app.open('/large.bin');
  await reload(app);
  await sleep(1000);
  expect(await digestOf(download)).toBe(sha256(large));
  await expect.poll(() => isAlive(old)).toBe(false);
});

test('a shutdown does not wait out the grace of a worker that a reload left draining', { tags: 'slow' }, async () => {
  const app = await startApp('', ['-w', '1', '--grace', '600']);
  await connect(app.port);
  await reload(app);
  const workers = app.workers();
  app.child.kill('SIGTERM');
  expect([workers.length, await app.exited, workers.filter(isAlive)]).toEqual([2, 0, []]);
});

test('new code that fails just after it listens does not replace the old', async () => {
  const app = await startApp(version('old'));
  const workers = app.workers();
  writeFileSync(app.app, appSource("server.get('/boom', () => process.exit(1));"));
  app.child.kill('SIGHUP');
  await expect.poll(() => app.status('/boom').catch(() => 'crashed')).toBe('crashed');
  await app.until(/Reload failed.*exited with code 1 just after/);
  await expect.poll(() => app.workers()).toEqual(workers);
  expect((await app.get('/version')).text).toBe('old');
});
