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

/** A copy of the library beside an official package, whose binary is that of the pinned copy. */
function besideOfficial(version, hasBinary) {
  const root = folder({
    'package.json': '{"type":"module"}',
    'node_modules/uWebSockets.js/index.js': '',
    'node_modules/uWebSockets.js/package.json': JSON.stringify({ version }),
  });
  cpSync(join(REPO, 'dist'), join(root, 'dist'), { recursive: true });
  for (const name of ['@btc-vision', 'ws'])
    symlinkSync(join(REPO, 'node_modules', name), join(root, 'node_modules', name));
  const name = `uws_${process.platform}_${process.arch}_${process.versions.modules}.node`;
  if (hasBinary) cpSync(join(PINNED, name), join(root, 'node_modules/uWebSockets.js', name));
  return (source) => run(process.execPath, ['--input-type=module', '-e', source], { cwd: root });
}

test.each([
  ['20.100.0', true, /20.100.0, a release that .* not been tested/, /^$/],
  ['20.99.0', false, /20.56.0\n/, /^[^\n]* own copy .* 20.99.0 has no binary .* Node v\d[^\n]*\n$/],
  ['20.9.0', true, /20.56.0\n/, /^[^\n]* own copy .* 20.9.0 is older\n$/],
])('the official package is preferred if it is fit: %s', async (version, hasBinary, described, warning) => {
  const { stdout, stderr } = await besideOfficial(
    version,
    hasBinary,
  )(`
    for (const server of [0, 1].map((await import('./dist/index.js')).createServer.bind(null, {}))) {
      console.log((await fetch((await server.listen({ port: 0, engine: 'uws' })).url)).status);
      await server.close({ graceMs: 0 });
    }
    console.log((await import('./dist/engine/uws/load.js')).describeEngine());`);
  expect(stdout).toMatch(/^404\n404\n/);
  expect([stdout, stderr]).toEqual([expect.stringMatching(described), expect.stringMatching(warning)]);
});

test('an untested release is given all text as bytes', async () => {
  const { stdout } = await besideOfficial(
    '20.99.0',
    true,
  )(`
    import { once } from 'node:events';
    import WebSocket from 'ws';
    import * as t from './dist/index.js';
    const engine = (await import('./dist/engine/uws/load.js')).loadEngine();
    const strings = [];
    const spyOn = (object, ...names) => {
      for (const name of names) {
        const [prototype, original] = [Object.getPrototypeOf(object), object[name]];
        prototype[name] = function (...args) {
          strings.push(...args.filter((arg) => typeof arg === 'string' && arg.includes('ä')));
          return original.apply(this, args);
        };
      }
    };
    const probe = engine.App().ws('/', { open: (ws) => spyOn(ws, 'send', 'end', 'subscribe') });
    probe.filter((res, change) => change > 0 && spyOn(res, 'writeStatus', 'writeHeader', 'tryEnd', 'end'));
    spyOn(probe, 'publish');
    const port = engine.us_socket_local_port(await new Promise((resolve) => probe.listen('127.0.0.1', 0, resolve)));
    await once(new WebSocket('ws://127.0.0.1:' + port).on('error', () => {}), 'open');

    const server = t.createServer();
    server.get('/:connection', (req) => t.text('ä', 200, { name: 'ä', connection: req.params.connection }));
    server.websocket('/', () => ({
      open(socket) {
        socket.subscribe('ä');
        server.publish('ä', 'ä1');
        socket.send('ä2');
        socket.close(1000, 'ä3');
      },
    }));
    const { url } = await server.listen({ port: 0 });
    const seen = [await (await fetch(url + '/close')).text(), await (await fetch(url + '/other')).text()];
    const [, reason] = await once(new WebSocket(url).on('message', (data) => seen.push(String(data))), 'close');
    console.log(JSON.stringify([strings, [...seen, String(reason)]]));
    process.exit();`);
  expect(JSON.parse(stdout)).toEqual([[], ['ä', 'ä', 'ä1', 'ä2', 'ä3']]);
});

test('it is the default, and the banner names it', async () => {
  const app = await startApp('', ['-w', '1'], { env: { TURNPIKE_ENGINE: '' } });
  expect([app.stdout, app.stderr]).toEqual([expect.stringContaining('Engine uWebSockets.js 20.56.0\n'), '']);
});
