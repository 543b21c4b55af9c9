import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { basic, clientFor, times } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { appSource, CLI, launch, reload, startApp } from '../support/processes.js';
import { quickHash, userFile } from '../support/users.js';

async function scrape({ admin }) {
  const samples = (await admin.get('/metrics')).text.split('\n').filter((line) => line.startsWith('turnpike_'));
  return Object.fromEntries(
    samples.map((line) => [line.slice('turnpike_'.length, line.lastIndexOf(' ')), Number(line.split(' ').at(-1))]),
  );
}

test('while starting it is healthy but not ready, and a signal then is a clean exit', async () => {
  const root = folder({ 'app.mjs': appSource('await new Promise(() => {});') });
  const port = await freePort();
  const program = launch(process.execPath, [CLI, 'run', join(root, 'app.mjs'), '-p', '0', '--admin-port', `${port}`]);
  const admin = clientFor(`http://127.0.0.1:${port}`);
  await expect.poll(() => admin.status('/healthz')).toBe(200);
  expect([await admin.status('/readyz'), await admin.status('/metrics')]).toEqual([503, 200]);
  program.child.kill('SIGTERM');
  expect([await program.exited, program.stderr]).toEqual([0, '']);
});

test('metrics cover the whole cluster, and survive reloads and restarts', { tags: 'slow' }, async () => {
  const body = `
    server.context('/files', t.fileHandler('${folder({ 'a.txt': 'abc' })}', { revalidateMs: 60000 }));
    server.get('/u/:id', () => sleep(30, t.text('é')));
    server.get('/stall', () => { for (const end = Date.now() + 300; Date.now() < end; ); return t.text(''); });`;
  const app = await startApp(body, ['--admin-port', '0']);
  expect([app.admin.url, await app.admin.status('/readyz')]).toEqual([expect.stringContaining('127.0.0.1'), 200]);
  await times(30, (index) => Promise.all([app.get(`/u/${index}`), app.get('/files/a.txt'), app.get(`/none/${index}`)]));
  await app.get('/stall');
  await expect.poll(async () => (await scrape(app)).event_loop_lag_seconds).toBeGreaterThan(0.2);
  const figures = await scrape(app);
  const counters = {
    'http_requests_total{route="/u/:id",status="200"}': 30,
    'http_requests_total{route="(unmatched)",status="404"}': 30,
    'http_response_bytes_total{route="/u/:id"}': 60,
    'http_request_duration_seconds_bucket{le="0.025",route="/u/:id"}': 0,
    'http_request_duration_seconds_bucket{le="+Inf",route="/u/:id"}': 30,
  };
  expect(figures).toMatchObject({ ...counters, workers: 2, worker_restarts_total: 0, hash_queue_length: 0 });
  expect(figures.file_cache_hits_total + figures.file_cache_misses_total).toBe(30);
  expect(Math.min(figures.file_cache_bytes, figures['resident_memory_bytes{process="workers"}'])).toBeGreaterThan(0);

  process.kill(app.workers()[0], 'SIGKILL');
  await expect.poll(() => scrape(app)).toMatchObject({ ...counters, workers: 2, worker_restarts_total: 1 });
  await times(5, () => app.get('/u/late'));
  await reload(app);
  await expect.poll(() => app.workers()).toHaveLength(2);
  expect((await scrape(app))['http_requests_total{route="/u/:id",status="200"}']).toBe(35);
});

test('a revocation reaches every worker, from the user file or from invalidate', async () => {
  const [followed, unfollowed] = [userFile(`pat:${quickHash('right')}\n`), userFile(quickHash('right'))];
  const app = await startApp(`
    const { readFileSync } = await import('node:fs');
    const own = t.basicAuth({ users: { find: () => ({ hash: readFileSync('${unfollowed}', 'utf8'), roles: [] }) }, maxFailures: 999 });
    const fromFile = t.basicAuth({ users: await t.openUserFile('${followed}'), maxFailures: 999 });
    server.get('/own', { authenticator: own }, t.fixed(200));
    server.get('/file', { authenticator: fromFile }, t.fixed(200));
    server.post('/invalidate', () => { own.invalidate('pat'); return t.text(''); });`);
  const statuses = async (path) => [...new Set(await times(30, () => app.status(path, basic('pat', 'right'))))];
  expect([await statuses('/own'), await statuses('/file')]).toEqual([[200], [200]]);
  writeFileSync(followed, '');
  writeFileSync(unfollowed, quickHash('new'));
  await expect.poll(() => statuses('/file')).toEqual([401]);
  expect(await statuses('/own')).toEqual([200]);
  await app.post('/invalidate');
  await expect.poll(() => statuses('/own')).toEqual([401]);
  expect(app.stderr.match(/weak hash/g)).toHaveLength(1);
});
