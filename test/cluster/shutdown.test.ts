// @module-tag cluster
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { connect, head } from '../support/http.js';
import { isAlive, startApp } from '../support/processes.js';

const APP = `
  server.get('/slow', async (req) => {
    const { existsSync } = await import('node:fs');
    console.log('begun');
    while (!existsSync(req.query.get('until'))) await sleep(20);
    return t.text('finished');
  });
  server.get('/never', () => { console.log('begun'); return new Promise(() => {}); });
  server.onShutdown(async () => console.log(await sleep(50, 'hook ran')));`;

test.each([
  ['SIGTERM to the primary', (pid) => process.kill(pid, 'SIGTERM')],
  ['SIGTERM to the group', (pid) => process.kill(-pid, 'SIGTERM')],
  ['Ctrl-C', (pid) => process.kill(-pid, 'SIGINT')],
])('%s drains, runs the hooks, flushes the log and exits 0', async (_, signal) => {
  const app = await startApp(APP, ['-o', 'info', '--admin-port', '0']);
  const workers = app.workers();
  const idle = await connect(app.port);
  const gate = join(folder(), 'gate');
  const slow = app.get(`/slow?until=${gate}`);
  await app.until('begun');
  signal(app.pid);
  await expect.poll(() => app.admin.status('/readyz')).toBe(503);
  await expect.poll(() => app.get('/pid').catch((error) => error.code)).toBe('ECONNREFUSED');
  writeFileSync(gate, '');
  expect((await slow).text).toBe('finished');
  expect([await app.exited, await idle.closed, workers.filter(isAlive)]).toEqual([0, '', []]);
  expect(app.stdout.match(/hook ran/g)).toHaveLength(2);
  expect(app.stdout).toContain('/gate HTTP/1.1" 200');
});

test('a request that outlasts the grace period is cut, and the hooks still run', { tags: 'slow' }, async () => {
  const app = await startApp(APP, ['--grace', '6']);
  const stuck = await connect(app.port);
  stuck.send(head('GET /never'));
  await app.until('begun');
  app.child.kill('SIGTERM');
  expect([await app.exited, await stuck.closed, app.stdout.match(/hook ran/g).length]).toEqual([0, '', 2]);
});

test('a hook that never ends cannot outlast the grace period', { tags: 'slow' }, async () => {
  const app = await startApp('server.onShutdown(() => new Promise(() => {}));', ['--grace', '1']);
  const workers = app.workers();
  app.child.kill('SIGTERM');
  expect(await app.exited).toBe(0);
  await expect.poll(() => workers.filter(isAlive)).toEqual([]);
});

test('a second signal exits at once', async () => {
  const app = await startApp(APP, ['--grace', '600']);
  const workers = app.workers();
  app.get('/never').catch(() => {});
  await app.until('begun');
  app.child.kill('SIGINT');
  await app.until('a second signal exits at once');
  app.child.kill('SIGINT');
  expect(await app.exited).toBe(130);
  await expect.poll(() => workers.filter(isAlive)).toEqual([]);
});
