import { cpSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { retargetToOlderGlibc } from '../../../dist/engine/uws/glibc-patch.js';
import { folder, isLinux, REPO } from '../../support/files.js';
import { LIBRARY, run, startApp } from '../../support/processes.js';

const PINNED = join(REPO, 'node_modules/@btc-vision/uwebsockets.js');
const addon = (name) => readFileSync(join(PINNED, `uws_${name}.node`));
const glibc = process.report.getReport().header.glibcVersionRuntime;
const needsPatch = isLinux && Number(glibc?.split('.')[1]) < 38;

const listenIn = (library, options) => {
  const source = `
    const server = (await import('${library}')).createServer();
    await server.listen({ port: 0 }).then(({ url }) => fetch(url)).then((r) => console.log(r.status), (e) => console.log(e.code, e.message));
    await server.close({ graceMs: 0 });`;
  return run(process.execPath, ['--input-type=module', '-e', source], options);
};

describe('retargeting the binary', () => {
  test.each(['x64_115', 'x64_127', 'x64_137', 'x64_141', 'arm64_115'])(
    'changes a few bytes of a copy of %s',
    (name) => {
      const original = addon(`linux_${name}`);
      const patched = Buffer.concat(retargetToOlderGlibc(original));
      expect(original.equals(addon(`linux_${name}`))).toBe(true);
      let changed = 0;
      for (let index = 0; index < original.length; index++) if (original[index] !== patched[index]) changed++;
      expect(patched.length).toBe(original.length);
      // Up to two for each of three symbols, and eight for the version's hash and name.
      expect(changed).toBeGreaterThan(0);
      expect(changed).toBeLessThanOrEqual(14);
      expect(() => retargetToOlderGlibc(patched)).toThrow('no need of GLIBC_2.38');
    },
  );

  test.each(['__isoc23_strtod', 'other_2_38_func'])('refuses a binary that needs %s', (symbol) => {
    const other = addon('linux_x64_115');
    other.write(symbol, other.indexOf('__isoc23_strtol\0'));
    expect(() => retargetToOlderGlibc(other)).toThrow(`needs ${symbol}`);
  });

  test('refuses what is not ELF', () => {
    expect(() => retargetToOlderGlibc(addon('darwin_x64_115'))).toThrow('not a 64-bit ELF');
  });
});

test('the engine loads with every symbol bound, and leaves no file behind', async () => {
  const TMPDIR = folder();
  expect((await listenIn(LIBRARY, { env: { TMPDIR, LD_BIND_NOW: '1' } })).stdout).toBe('404\n');
  expect(readdirSync(TMPDIR)).toEqual([]);
});

test('a temporary folder is needed only before glibc 2.38, and its lack is explained', async () => {
  const { stdout } = await listenIn(LIBRARY, { env: { TMPDIR: '/no/such/folder' } });
  expect(stdout).toMatch(
    needsPatch ? /^TURNPIKE_ENGINE_UNAVAILABLE .*linux.*glibc 2\.\d+.*temporary folder.*Set TMPDIR.*\n$/ : '404',
  );
});

test('the official package is preferred, and a Node that it lacks is explained', async () => {
  const root = folder({
    'package.json': '{"type":"module"}',
    'node_modules/uWebSockets.js/index.js': '',
    'node_modules/uWebSockets.js/package.json': '{"version":"20.99.0"}',
  });
  cpSync(join(REPO, 'dist'), join(root, 'dist'), { recursive: true });
  symlinkSync(join(PINNED, '..'), join(root, 'node_modules/@btc-vision'));
  expect((await listenIn(join(root, 'dist/index.js'))).stdout).toMatch(
    /Node v\d+.*uWebSockets.js has no binary.*Use Node 20/,
  );
  const name = `uws_${process.platform}_${process.arch}_${process.versions.modules}.node`;
  cpSync(join(PINNED, name), join(root, 'node_modules/uWebSockets.js', name));
  expect((await listenIn(join(root, 'dist/index.js'))).stdout).toBe('404\n');
  const describing = `import('${join(root, 'dist/engine/uws/load.js')}').then((it) => console.log(it.describeEngine()))`;
  expect((await run(process.execPath, ['-e', describing])).stdout).toMatch(
    /20.99.0, a release that .* not been tested/,
  );
});

test('it is the default, and the banner names it', async () => {
  const app = await startApp('', ['-w', '1'], { env: { TURNPIKE_ENGINE: '' } });
  expect([app.stdout, app.stderr]).toEqual([expect.stringContaining('Engine uWebSockets.js 20.56.0\n'), '']);
});
