// @module-tag cluster

import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { engine } from '../support/engines.js';
import { folder, isLinux, writeFiles } from '../support/files.js';
import { connect, head, times } from '../support/http.js';
import { answeringPids } from '../support/load.js';
import { freePort } from '../support/ports.js';
import { appSource, CLI, isAlive, LIBRARY, launch, run, serving, startApp, turnpike } from '../support/processes.js';

const writeApp = (source) => join(folder({ 'app.mjs': source }), 'app.mjs');

test.runIf(isLinux)('workers share the port, and by default there is one for each usable CPU', async () => {
  const app = await startApp('');
  // The kernel chooses the worker for each connection, so no fixed number of them is sure to reach all.
  const answered = new Set();
  while (answered.size < app.workers().length) for (const pid of await answeringPids(app)) answered.add(pid);
  expect(answered).toEqual(new Set(app.workers()));
  const pinned = await serving(
    launch('taskset', ['-c', `${availableParallelism() - 1}`, process.execPath, CLI, 'run', app.app, '-p', '0']),
  );
  expect(pinned.workers()).toHaveLength(1);
});

test('a port in use is a clear error, also when two clusters start at once', async () => {
  const args = [CLI, 'run', writeApp(appSource('await sleep(1000);')), '-w', '1', '-p', `${await freePort()}`];
  const both = [launch(process.execPath, args), launch(process.execPath, args)];
  const loser = await Promise.race(both.map((program) => program.exited.then(() => program)));
  await serving(both.find((program) => program !== loser));
  const late = await run(process.execPath, args);
  for (const { code, stderr } of [late, { code: await loser.exited, stderr: loser.stderr }]) {
    expect([code, stderr]).toEqual([
      2,
      `turnpike: Cannot listen on 127.0.0.1:${args.at(-1)}: the port is already in use\n`,
    ]);
  }
});

test.each([
  ["throw new Error('bro' + 'ken');", 'broken'],
  ["Promise.reject(new Error('bro' + 'ken')); await new Promise((r) => setTimeout(r, 5000));", 'broken'],
  ['\n\nconst a = ;', 'app.mjs:3'],
  ['export default {};', 'must be a server'],
  ['process.exit(3);', 'exited with code 3'],
  ['for (;;);', 'did not listen within 3000 ms'],
])('an application that cannot start exits 2 with its error shown once: %j', async (source, message) => {
  const timeout = message.includes('within') ? ['--start-timeout', '3'] : [];
  const { code, stderr } = await turnpike(['run', writeApp(source), '-p', '0', '-w', '2', ...timeout]);
  expect([code, stderr.split(message).length - 1]).toEqual([2, 1]);
});

test('a worker that dies is replaced, with a growing delay while the application is broken', {
  tags: 'slow',
}, async () => {
  const app = await startApp('', ['-w', '1']);
  const [first] = app.workers();
  writeFiles(join(app.app, '..'), { 'app.mjs': 'throw new Error("not yet")' });
  process.kill(first, 'SIGKILL');
  await app.until(/starts in 100 ms.*starts in 200 ms.*not yet.*starts in 400 ms/s);
  writeFiles(join(app.app, '..'), { 'app.mjs': appSource() });
  await expect.poll(() => app.status('/pid')).toBe(200);
  expect(app.workers()).toHaveLength(1);
});

test('a worker whose application closes its server is replaced', async () => {
  const app = await startApp("server.get('/close', () => { server.close(); return t.text(''); });", ['-w', '1']);
  const first = (await app.get('/pid')).text;
  await app.get('/close');
  await expect.poll(async () => (await app.get('/pid')).text).not.toBe(first);
});

test('a hung worker is replaced', { tags: 'slow' }, async () => {
  const app = await startApp("server.get('/hang', () => { for (;;); });", ['-w', '1', '--hang-timeout', '1']);
  const [hung] = app.workers();
  await expect(app.get('/hang')).rejects.toThrow();
  await expect.poll(() => app.status('/pid')).toBe(200);
  expect([isAlive(hung), app.stderr]).toEqual([false, expect.stringContaining(`Worker ${hung} has hung`)]);
});

test('workers do not outlive a killed primary, not even a hung one', { tags: 'slow' }, async () => {
  const app = await startApp("server.get('/hang', () => { console.log('hanging'); for (;;); });");
  const workers = app.workers();
  app.get('/hang').catch(() => {});
  await app.until('hanging');
  app.child.kill('SIGKILL');
  await expect.poll(() => workers.filter(isAlive)).toEqual([]);
});

test('after an unhandled rejection a worker serves on until its successor listens', { tags: 'slow' }, async () => {
  const body = `
    server.get('/reject', () => { Promise.reject(new Error('stray')); return t.text('ok'); });
    server.get('/slow', () => sleep(2500, t.text('finished')));`;
  const app = await startApp(body, ['-w', '1']);
  const [first] = app.workers();
  const slow = app.get('/slow');
  await app.get('/reject');
  expect(await app.status('/pid')).toBe(200);
  expect((await slow).text).toBe('finished');
  await expect.poll(() => isAlive(first)).toBe(false);
  expect([await app.status('/pid'), app.stderr]).toEqual([
    200,
    expect.stringMatching(/unhandled rejection\n {2}Error: stray/),
  ]);
});

test('after an uncaught exception a worker exits at once, and is replaced', async () => {
  const app = await startApp("server.get('/throw', () => new Promise(() => setTimeout(() => JSON.parse('{'))));", [
    '-w',
    '1',
  ]);
  await expect(app.get('/throw')).rejects.toThrow();
  await expect.poll(() => app.status('/pid')).toBe(200);
  expect(app.stderr).toMatch(/uncaught exception\n {2}SyntaxError.*exited with code 1/s);
});

test.runIf(isLinux)(
  'out of descriptors, a worker keeps its connections, gives 503 for uncached files, and recovers',
  async () => {
    const root = folder({ 'hot.txt': 'hot', 'cold.txt': 'cold' });
    await sleep(50);
    const command = [
      '-c',
      'ulimit -n 128 && exec "$@"',
      'sh',
      process.execPath,
      CLI,
      root,
      '-p',
      '0',
      '-w',
      '1',
      '-o',
      'none',
    ];
    const app = await serving(launch('sh', command));
    const workers = app.workers();
    const early = await connect(app.port);
    early.send(head('GET /hot.txt'));
    await early.until('\r\n\r\nhot');
    const crowd = await times(200, () => connect(app.port));
    // Descriptors are given out lowest first, so this is the last one.
    await expect.poll(() => readdirSync(`/proc/${workers[0]}/fd`)).toContain('127');
    early.send(head('GET /cold.txt') + head('GET /hot.txt'));
    await expect.poll(() => early.received).toMatch(/503 Service Unavailable.*retry-after: 1.*200 OK.*hot$/s);
    const waiting = crowd.pop();
    waiting.send(head('GET /hot.txt'));
    await sleep(100);
    expect(waiting.received).toBe('');
    for (const { socket } of crowd) socket.destroy();
    // Node turns away a connection for which it has no descriptor, where the other engine lets it wait.
    await (engine === 'node' ? waiting.closed : waiting.until('\r\n\r\nhot'));
    await expect.poll(() => app.status('/cold.txt')).toBe(200);
    expect(app.workers()).toEqual(workers);
  },
);

test('startCluster does the same from code, and leaves nothing running once closed', async () => {
  const app = writeApp(`import { createServer, json } from '${LIBRARY}';
    export default async (data) => { const server = createServer(); server.get('/', () => json([data, process.pid])); return server; };`);
  const main = `import { log, startCluster } from '${LIBRARY}';
    const cluster = await startCluster('${app}', { port: 0, workers: 1, adminPort: 0, output: 'json', data: { a: 1 } });
    const ask = async () => (await fetch(cluster.address.url, { headers: { connection: 'close' } })).json();
    const [data, before] = await ask();
    await cluster.reload();
    const [, after] = await ask();
    await cluster.close();
    log.info(JSON.stringify([data, before !== after, process.listenerCount('SIGTERM')]));`;
  expect(await run(process.execPath, ['--input-type=module', '-e', main])).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^(\{.*\}\n){2}\S+ INFO \[\{"a":1\},true,0\]\n$/),
    stderr: '',
  });
});

test('a worker that is sent SIGTERM is replaced while it drains', { tags: 'slow' }, async () => {
  const app = await startApp("server.get('/never', () => { console.log('begun'); return new Promise(() => {}); });", [
    '-w',
    '1',
    '--grace',
    '600',
  ]);
  const [first] = app.workers();
  app.get('/never').catch(() => {});
  await app.until('begun');
  process.kill(first, 'SIGTERM');
  await expect.poll(async () => Number((await app.get('/pid')).text)).not.toBe(first);
  expect(isAlive(first)).toBe(true);
});

test('bad input to a handler that forgot an await is logged, and replaces no worker', async () => {
  const app = await startApp("server.post('/', (req) => { req.json(); return t.text(''); });", ['-w', '1']);
  const workers = app.workers();
  await app.post('/', '{');
  await app.until('not valid JSON');
  await sleep(1000);
  expect(app.workers()).toEqual(workers);
});
