// @module-tag slow
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, test, vi } from 'vitest';
import { attach } from '../support/debugger.js';
import { folder, isLinux } from '../support/files.js';
import { clientFor } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { appSource, CLI, LIBRARY, launch, run, serving, turnpike } from '../support/processes.js';

const ROUTES = `
server.get('/break', () => { debugger; return t.text('resumed'); });
server.get('/crash', () => { setImmediate(() => { throw new Error('crash'); }); return t.text(''); });
server.get('/hang', () => { for (;;); });`;
const SPARED = /Worker \d+ is paused or stuck/;
/** Node gives a worker the port after the primary's. With port 0, a client may hold that one. */
const INSPECTOR_PORT = await freePort();
const SHORT_HANG = ['--hang-timeout', '2'];

function launchApp(flags, { nodeFlags = [], body = ROUTES, files, env } = {}) {
  const cwd = folder({ 'app.mjs': appSource(body), ...files });
  const args = [...nodeFlags, CLI, 'run', 'app.mjs', '-p', '0', '-o', 'none', ...flags];
  return Object.assign(launch(process.execPath, args, { cwd, env }), { file: join(cwd, 'app.mjs') });
}

const debuggerPortOf = async (app) => Number((await app.until(/can attach to worker 0 at 127\.0\.0\.1:(\d+)/))[1]);
const servingPid = async (app) => Number((await app.get('/pid')).text);
const announcedPorts = (app) => [...app.stderr.matchAll(/listening on ws:\/\/127\.0\.0\.1:(\d+)/g)].map(([, p]) => p);

async function pauseInHandler(app, session) {
  const paused = session.next('Debugger.paused');
  const response = app.get('/break');
  await paused;
  return { response };
}

/** The warning comes at the moment when the worker would otherwise be killed. */
async function outstayHangTimeout(app, session) {
  const { response } = await pauseInHandler(app, session);
  await app.until(SPARED);
  const pid = await session.evaluate('process.pid');
  await session.call('Debugger.resume');
  return { text: (await response).text, isSameWorker: pid === (await servingPid(app)) };
}
const SURVIVED = { text: 'resumed', isSameWorker: true };

test('--inspect gives one worker, which may stay on a breakpoint past the hang timeout', async () => {
  const app = await serving(launchApp(['--inspect', '0', ...SHORT_HANG]));
  const port = await debuggerPortOf(app);
  const session = await attach(port);
  expect(session.url).toContain(`ws://127.0.0.1:${port}/`);
  expect(await outstayHangTimeout(app, session)).toEqual(SURVIVED);
  expect([app.workers().length, announcedPorts(app)]).toEqual([1, []]);
});

test('the port leads to the worker that serves after a reload, a failed one, a crash and a kill', async () => {
  const app = await serving(launchApp(['--inspect', '0']));
  const port = await debuggerPortOf(app);
  let session = await attach(port);
  const pids = [await servingPid(app)];
  async function follow() {
    await session.closed;
    // Until it is reaped, a dying worker's other threads can still hold its inspector's port open.
    await vi.waitFor(() => expect(() => process.kill(pids.at(-1), 0)).toThrow('ESRCH'), { timeout: 20_000 });
    session = await attach(port);
    pids.push(await session.evaluate('process.pid'));
    await expect.poll(() => servingPid(app).catch(String)).toBe(pids.at(-1));
  }

  writeFileSync(app.file, 'throw new Error("broken")');
  app.child.kill('SIGHUP');
  await app.until('Reload failed');
  expect(await session.evaluate('process.pid')).toBe(pids[0]);
  writeFileSync(app.file, appSource(ROUTES));

  const { response } = await pauseInHandler(app, session);
  app.child.kill('SIGHUP');
  expect((await response).text).toBe('resumed');
  await follow();
  await app.get('/crash');
  await follow();
  process.kill(pids.at(-1), 'SIGKILL');
  await follow();
  expect(new Set(pids).size).toBe(4);

  const last = await pauseInHandler(app, session);
  app.child.kill('SIGTERM');
  expect([(await last.response).text, await app.exited]).toEqual(['resumed', 0]);
  expect(app.stderr).not.toContain('killed');
});

test.runIf(isLinux)(
  'the port is on 127.0.0.1 whatever -b says, leads to worker 0 of several, and leaves the check of Host in force',
  async () => {
    const app = await serving(launchApp(['--inspect', '0', '-w', '2', '-b', '127.0.0.2']));
    const port = await debuggerPortOf(app);
    const session = await attach(port);
    expect(await session.evaluate('process.env.TURNPIKE_WORKER')).toBe('0');
    const { stdout } = await run('ss', ['-Hltnp']);
    const sockets = stdout
      .split('\n')
      .filter((row) => [app.pid, ...app.workers()].some((pid) => row.includes(`pid=${pid},`)));
    const elsewhere = sockets.map((row) => row.split(/\s+/)[3]).filter((address) => !address.endsWith(`:${app.port}`));
    expect(elsewhere).toEqual(Array(2).fill(expect.stringMatching(/^127\.0\.0\.1:/)));
    const listing = clientFor(`http://127.0.0.1:${port}`).get('/json/list', { host: 'shop.example' });
    expect(await listing.then(({ text }) => text, String)).not.toContain('webSocketDebuggerUrl');
  },
);

test('a debugger port that is taken, or is no port, is named', async () => {
  const app = await serving(launchApp(['--inspect', '0']));
  const runWith = (port) => turnpike(['run', app.file, '-p', '0', '--inspect', port]);
  expect(await runWith(String(await debuggerPortOf(app)))).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/already in use.*for the debugger/),
  });
  expect(await runWith('localhost:1')).toMatchObject({ code: 1, stderr: expect.stringContaining('--inspect') });
});

test.each([
  ['node --inspect', { nodeFlags: [`--inspect=${INSPECTOR_PORT}`] }],
  [
    "an editor's preload",
    {
      files: { 'attach.cjs': "if (require('node:worker_threads').isMainThread) require('node:inspector').open(0);" },
      env: { NODE_OPTIONS: '--require ./attach.cjs' },
    },
  ],
])('%s gets no worker killed', async (_, options) => {
  const app = await serving(launchApp(['-w', '1', ...SHORT_HANG], options));
  await expect.poll(() => announcedPorts(app)).toHaveLength(2);
  expect(await outstayHangTimeout(app, await attach(announcedPorts(app)[1]))).toEqual(SURVIVED);
  expect(app.stdout.includes('leads to the primary')).toBe('nodeFlags' in options);
});

test('nor does attaching to a running worker', async () => {
  const app = await serving(launchApp(['-w', '1', ...SHORT_HANG], { body: `${ROUTES} process.debugPort = 0;` }));
  process.kill(await servingPid(app), 'SIGUSR1');
  await expect.poll(() => announcedPorts(app)).toHaveLength(1);
  expect(await outstayHangTimeout(app, await attach(announcedPorts(app)[0]))).toEqual(SURVIVED);
});

test('a worker may wait for its debugger past the start timeout', async () => {
  const files = { 'wait.cjs': "if (process.env.TURNPIKE_WORKER) require('node:inspector').open(0, undefined, true);" };
  const app = launchApp(['-w', '1', '--start-timeout', '4'], { files, nodeFlags: ['--require', './wait.cjs'] });
  await app.until(SPARED);
  await (await attach(announcedPorts(app)[0])).call('Runtime.runIfWaitingForDebugger');
  expect(await (await serving(app)).status('/pid')).toBe(200);
});

test('a worker whose inspector has closed again is killed when it hangs', async () => {
  // The route answers once the worker has told the primary that the inspector is closed.
  const body = `${ROUTES}
const inspector = await import('node:inspector');
server.get('/close', () => new Promise((resolve) => {
  inspector.open(0);
  inspector.close();
  process.on('message', ({ turnpike }) => turnpike === 'find inspector' && setImmediate(resolve, t.text('')));
}));`;
  const app = await serving(launchApp(['-w', '1', ...SHORT_HANG], { body }));
  await app.get('/close');
  await expect(app.get('/hang')).rejects.toThrow();
  await app.until(/has hung for 2000 ms, and is killed/);
});

test.each([
  ['a flag', (cwd) => launch(process.execPath, ['--enable-source-maps', CLI, 'run', 'app.mjs', '-p', '0'], { cwd })],
  ['a call', (cwd) => launch(process.execPath, ['main.mjs'], { cwd })],
])('stack traces point into the TypeScript source when %s turns source maps on', async (_, start) => {
  const source = `interface Gone {\n  a: 1;\n}\n${appSource("server.get('/throw', (): Gone => { throw new Error('x'); });")}`;
  const line = source.split('\n').findIndex((text) => text.includes('/throw')) + 1;
  const cwd = folder({
    'app.mjs': transformSync(source, { loader: 'ts', sourcemap: 'inline', sourcefile: 'app.ts' }).code,
    'main.mjs': `import { startCluster } from '${LIBRARY}';
process.setSourceMapsEnabled(true);
console.log('URL', (await startCluster('app.mjs', { port: 0, workers: 1 })).address.url);`,
  });
  const app = await serving(start(cwd));
  expect(await app.status('/throw')).toBe(500);
  expect((await app.until(/at .*app\.(\w+:\d+)/))[1]).toBe(`ts:${line}`);
});
