import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { makeCertificate } from '../support/certificates.js';
import { folder, isLinux, REPO } from '../support/files.js';
import { clientFor, raw, times } from '../support/http.js';
import {
  appSource,
  CLI,
  isAlive,
  launch,
  reload,
  serving,
  startApp,
  startTurnpike,
  turnpike,
} from '../support/processes.js';
import { quickHash, userFile } from '../support/users.js';

const reloadThrough = (file) => turnpike(['reload', '--pid-file', file]);

test('the plain port redirects, and lets a challenge through even to a guarded folder', async () => {
  const { cert, key } = makeCertificate(folder(), 'localhost');
  const root = folder({ '.well-known/acme-challenge/tok-en': 'proof', 'secret.txt': 'secret' });
  const flags = ['--cert', cert, '--key', key, '--redirect-port', '0', '--users', userFile(`a:${quickHash('a')}\n`)];
  const app = await startTurnpike([root, '-w', '2', ...flags]);
  const plain = clientFor(/Redirecting (\S+)\//.exec(app.stdout)[1]);
  const location = `https://site.test:${app.port}//a%20b?c=1`;
  expect(await plain.get('//a%20b?c=1', { host: 'site.test:80' })).toMatchObject({
    status: 301,
    headers: { location },
  });
  expect([(await plain.post('/', 'x')).status, await plain.status('/', { host: 'a.test@b.test' })]).toEqual([308, 400]);
  expect(await raw(plain.port, 'GET / HTTP/1.0\r\nHost: a\r\n\r\n')).toContain(' 301 ');
  expect(await plain.status('/.well-known/acme-challenge/../../secret.txt')).toBe(301);
  await reload(app);
  expect(new Set(await times(10, async () => (await plain.get('/.well-known/acme-challenge/tok-en')).text))).toEqual(
    new Set(['proof']),
  );
  app.child.kill('SIGTERM');
  expect([await app.exited, app.stdout]).toEqual([0, expect.stringMatching(/POST \/ HTTP\/1.1" 308/)]);
  expect((await turnpike([root, '--redirect-port', '80'])).stderr).toContain('--redirect-port needs --cert');
});

test('a reload through the pid file waits, and tells the outcome', { tags: 'slow' }, async () => {
  // The folder is too deep for a socket's path.
  const file = join(folder({ [`${'deep'.repeat(30)}/.keep`]: '' }), isLinux ? 'deep'.repeat(30) : '', 'pid');
  const app = await startApp('', ['--pid-file', file, '--admin-port', '0']);
  expect([readFileSync(file, 'utf8'), statSync(`${file}.sock`).mode & 0o777]).toEqual([`${app.pid}\n`, 0o600]);
  writeFileSync(app.app, appSource("server.get('/new', t.fixed(200));"));
  expect([await reloadThrough(file), await app.status('/new')]).toEqual([
    { code: 0, stdout: 'Reloaded\n', stderr: '' },
    200,
  ]);
  writeFileSync(app.app, "throw new Error('broken on purpose');");
  expect(await reloadThrough(file)).toMatchObject({ code: 2, stderr: expect.stringContaining('broken on purpose') });
  expect((await app.admin.get('/metrics')).text).toMatch(/reloads_total{outcome="success"} 1\n.*{outcome="failure"} 1/);
  expect((await turnpike([folder(), '-p', '0', '--pid-file', file])).stderr).toContain(
    `already running with it (pid ${app.pid})`,
  );
  app.child.kill('SIGTERM');
  expect([await app.exited, existsSync(file), existsSync(`${file}.sock`)]).toEqual([0, false, false]);
});

test('a stale pid file signals no stranger, and is taken over; another file is left alone', {
  tags: 'slow',
}, async () => {
  const root = folder({ notes: 'my notes' });
  const file = join(root, 'pid');
  const killed = await startApp('', ['--pid-file', file]);
  process.kill(-killed.pid, 'SIGKILL');
  await killed.exited;
  const stranger = launch('sleep', ['60']);
  writeFileSync(file, `${stranger.pid}\n`);
  expect(await reloadThrough(file)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('No Turnpike is running'),
  });
  await startApp('', ['--pid-file', file]);
  expect([(await reloadThrough(file)).code, isAlive(stranger.pid)]).toEqual([0, true]);
  expect((await turnpike([root, '-p', '0', '--pid-file', join(root, 'notes')])).stderr).toContain(
    'other than a process id',
  );
  expect(readFileSync(join(root, 'notes'), 'utf8')).toBe('my notes');
});

test('without that flag, "reload" is a folder', async () => {
  const app = await startTurnpike(['reload', '-w', '1'], { cwd: folder({ 'reload/a.txt': 'a' }) });
  expect((await app.get('/a.txt')).text).toBe('a');
});

test('with -o json every line is JSON, and an error shares the id of its request', async () => {
  const source = appSource(`t.log.warn('two\\nlines', { count: 1 }, new Map());
    server.get('/id', (req) => t.text(req.id));
    server.get('/fails', async () => { await sleep(1); throw new Error('on purpose'); });`);
  const flags = ['-p', '0', '-w', '1', '-o', 'json', '--trust-proxy', '127.0.0.1'];
  const app = launch(process.execPath, [CLI, 'run', join(folder({ 'app.mjs': source }), 'app.mjs'), ...flags]);
  const { get } = await serving(app);
  await get('/fails', { 'x-request-id': 'from-proxy' });
  await get('/fails', { 'x-request-id': 'not an id' });
  const { text: ownId } = await get('/id');
  await reload(app);
  app.child.kill('SIGTERM');
  await app.exited;
  const [accesses, others] = [app.stdout, app.stderr].map((text) =>
    text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  );
  const errors = others.filter(({ level }) => level === 'error');
  expect(accesses.map(({ requestId }) => requestId)).toEqual(['from-proxy', errors[1].requestId, ownId]);
  expect(errors[0]).toMatchObject({ requestId: 'from-proxy', details: [expect.stringContaining('on purpose')] });
  expect(others[0]).toMatchObject({ level: 'warn', message: 'two\nlines', details: [{ count: 1 }, 'Map(0) {}'] });
  expect(JSON.parse((await turnpike(['-p', 'x', '-o', 'json'])).stderr).level).toBe('error');
});

test("an application's own metrics are summed over workers, and counts outlast a reload", {
  tags: 'slow',
}, async () => {
  const file = join(folder(), 'pid');
  const body = `import client from '${pathToFileURL(join(REPO, 'node_modules/prom-client/index.js'))}';
    const orders = new client.Counter({ name: 'orders_total', help: 'Orders.', labelNames: ['shop'] });
    new client.Gauge({ name: 'pools', help: 'Pools.' }).set(1);
    server.get('/order', () => t.json(orders.inc({ shop: 'a' }) ?? 'done'));`;
  const app = await startApp(body, ['--admin-port', '0', '--pid-file', file]);
  const metrics = async () => (await app.admin.get('/metrics')).text.match(/^(orders_total|pools).*/gm);
  await times(20, () => app.get('/order'));
  expect(await metrics()).toEqual(['orders_total{shop="a"} 20', 'pools 2']);
  await times(5, () => app.get('/order'));
  await reloadThrough(file);
  await app.get('/order');
  await expect.poll(metrics).toEqual(['orders_total{shop="a"} 26', 'pools 2']);
});

test('a histogram whose buckets change in a reload starts again', { tags: 'slow' }, async () => {
  const file = join(folder(), 'pid');
  const body = (buckets) => `import client from '${pathToFileURL(join(REPO, 'node_modules/prom-client/index.js'))}';
    new client.Histogram({ name: 'waits', help: 'Waits.', buckets: [${buckets}] }).observe(0.5);`;
  const app = await startApp(body([1, 5]), ['-w', '1', '--admin-port', '0', '--pid-file', file]);
  const buckets = async () => (await app.admin.get('/metrics')).text.match(/(?<=^waits_bucket\{le=").*/gm);
  expect(await buckets()).toEqual(['1"} 1', '5"} 1', '+Inf"} 1']);
  writeFileSync(app.app, appSource(body([1, 2, 5])));
  await reloadThrough(file);
  await expect.poll(buckets).toEqual(['1"} 1', '2"} 1', '5"} 1', '+Inf"} 1']);
  await reloadThrough(file);
  await expect.poll(buckets).toEqual(['1"} 2', '2"} 2', '5"} 2', '+Inf"} 2']);
});
