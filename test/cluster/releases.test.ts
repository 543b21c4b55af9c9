// @module-tag slow
import { cpSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, REPO, writeFiles } from '../support/files.js';
import { appSource, launch, reload, serving, startApp } from '../support/processes.js';

/** A release as a deploy tool lays it out, with its own installed copy of Turnpike. */
function addRelease(base, name) {
  const modules = join(base, name, 'node_modules');
  writeFiles(join(base, name), {
    'public/a.txt': name,
    'app.mjs': `import * as t from 'turnpike-server'; export default t.createFileServer({ root: 'public' });`,
  });
  for (const part of ['dist', 'package.json']) {
    cpSync(join(REPO, part), join(modules, 'turnpike-server', part), { recursive: true });
  }
  for (const other of readdirSync(join(REPO, 'node_modules')).filter((entry) => !entry.startsWith('.'))) {
    symlinkSync(join(REPO, 'node_modules', other), join(modules, other));
  }
  mkdirSync(join(modules, '.bin'));
  symlinkSync('../turnpike-server/dist/cli/main.js', join(modules, '.bin/turnpike'));
  symlinkSync(name, join(base, 'next'));
  renameSync(join(base, 'next'), join(base, 'current'));
  return join(modules, 'turnpike-server');
}

async function startRelease(argsFor) {
  const base = folder();
  const current = join(base, 'current');
  addRelease(base, 'v1');
  const args = [
    join(current, 'node_modules/.bin/turnpike'),
    ...argsFor(current),
    '-p',
    '0',
    '-w',
    '1',
    '--admin-port',
    '0',
  ];
  return Object.assign(await serving(launch(process.execPath, args, { cwd: current })), { base });
}

const runApp = (current) => ['run', join(current, 'app.mjs')];

test.each([
  ['an application', runApp],
  ['a folder', (current) => [join(current, 'public')]],
])('%s outlives the release that it was started from', async (_, argsFor) => {
  const app = await startRelease(argsFor);
  addRelease(app.base, 'v2');
  await reload(app);
  rmSync(join(app.base, 'v1'), { recursive: true });
  await expect.poll(() => app.workers()).toHaveLength(1);
  expect((await app.get('/a.txt')).text).toBe('v2');

  process.kill(app.workers()[0], 'SIGKILL');
  await app.until('a new one starts');
  await expect.poll(() => app.get('/a.txt').catch(String)).toMatchObject({ text: 'v2' });
  expect([await app.admin.status('/metrics'), await app.admin.status('/healthz')]).toEqual([200, 200]);
});

test('a reload to a version that cannot work under this primary is refused clearly', async () => {
  const app = await startRelease(runApp);
  const main = join(addRelease(app.base, 'v2'), 'dist/cluster/worker-main.js');
  writeFileSync(main, readFileSync(main, 'utf8').replace(/protocol: \w+/, 'protocol: 999'));
  app.child.kill('SIGHUP');
  await app.until(/Reload failed.*Restart it instead of reloading/);
  expect((await app.get('/a.txt')).text).toBe('v1');
});

test('health fails once no worker has served for the start timeout, and recovers', async () => {
  const app = await startApp('', ['-w', '1', '--admin-port', '0', '--start-timeout', '5']);
  writeFileSync(app.app, 'throw new Error("broken")');
  process.kill(app.workers()[0], 'SIGKILL');
  await expect.poll(() => app.admin.status('/readyz')).toBe(503);
  expect(await app.admin.status('/healthz')).toBe(200);
  await expect.poll(() => app.admin.status('/healthz')).toBe(503);
  writeFileSync(app.app, appSource());
  app.child.kill('SIGHUP');
  await expect.poll(() => app.admin.status('/healthz')).toBe(200);
});
