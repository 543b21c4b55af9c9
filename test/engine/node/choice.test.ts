import { cpSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createServer } from '../../../dist/index.js';
import { folder, REPO } from '../../support/files.js';
import { CLI, launch, run, serving, startApp } from '../../support/processes.js';

const PINNED = 'node_modules/@btc-vision/uwebsockets.js';
const AUTO = { env: { TURNPIKE_ENGINE: '' } };

/** An install whose fast engine fails to load, as on Alpine. */
function brokenInstall() {
  const binary = `uws_${process.platform}_${process.arch}_${process.versions.modules}.node`;
  const root = folder({
    [`${PINNED}/index.js`]: '',
    [`${PINNED}/package.json`]: '{"version":"20.56.0"}',
    [`${PINNED}/${binary}`]: 'not for this libc',
  });
  for (const part of ['dist', 'package.json']) cpSync(join(REPO, part), join(root, part), { recursive: true });
  for (const name of readdirSync(join(REPO, 'node_modules')).filter((name) => name !== '@btc-vision'))
    symlinkSync(join(REPO, 'node_modules', name), join(root, 'node_modules', name));
  return [join(root, 'dist/cli/main.js'), folder({ 'a.txt': 'a' }), '-p', '0', '-w', '2'];
}

test("where the fast engine does not load, Node's serves, and the banner says so", async () => {
  const app = await serving(launch(process.execPath, brokenInstall(), AUTO));
  expect((await app.get('/a.txt')).text).toBe('a');
  expect(app.stdout).toContain(`Engine node:net ${process.versions.node}`);
  expect(app.stderr).toBe('');
});

test('a cluster keeps its engine through a reload, even if the fast one would load by then', {
  tags: 'slow',
}, async () => {
  const args = brokenInstall();
  const app = await serving(launch(process.execPath, args, AUTO));
  const pinned = join(args[0], '../../..', PINNED);
  rmSync(pinned, { recursive: true });
  symlinkSync(join(REPO, PINNED), pinned);
  app.child.kill('SIGHUP');
  expect((await app.until(/Reloaded|Reload failed.*/))[0]).toBe('Reloaded');
});

test('--engine uws fails instead', async () => {
  const { code, stderr } = await run(process.execPath, [...brokenInstall(), '--engine', 'uws'], AUTO);
  expect([code, stderr]).toEqual([2, expect.stringContaining('Cannot load uWebSockets.js')]);
});

test('on a Node that the fast engine lacks, no untested package or older Node is advised', async () => {
  const args = brokenInstall();
  const pinned = join(args[0], '../../..', PINNED);
  rmSync(
    join(
      pinned,
      readdirSync(pinned).find((name) => name.endsWith('.node')),
    ),
  );
  const { stderr } = await run(process.execPath, [...args, '--engine', 'uws'], AUTO);
  expect(stderr).toMatch(/has no binary for this platform and version of Node. Choose the engine "node" or "auto".\n$/);
});

test("an option that needs Node's engine selects it, with no warning", async () => {
  const [implied, chosen] = await Promise.all([
    startApp('', ['--keep-alive', '90'], AUTO),
    startApp('', ['--engine', 'node'], AUTO),
  ]);
  expect((await implied.get('/pid', { connection: 'keep-alive' })).headers['keep-alive']).toBe('timeout=90');
  expect(implied.stderr).toBe('');
  expect([chosen.stdout.includes('Engine node:net'), chosen.stderr]).toEqual([true, '']);
});

test('options that contradict each other are named', async () => {
  await expect(createServer().listen({ engine: 'uws', keepAliveMs: 1 })).rejects.toThrow(
    '"uws" cannot offer a keep-alive',
  );
  await expect(createServer().listen({ http2: true })).rejects.toThrow('HTTP/2 needs a certificate');
  const { stderr } = await run(process.execPath, [CLI], {
    env: { TURNPIKE_ENGINE: 'fast' },
  });
  expect(stderr).toContain('TURNPIKE_ENGINE must be one of auto, uws, node');
});
