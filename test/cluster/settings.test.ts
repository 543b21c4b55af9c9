import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { decodeEnvFile } from '../../dist/cluster/primary/env-file-text.js';
import { folder, isLinux, writeFiles } from '../support/files.js';
import { appSource, CLI, LIBRARY, launch, reload, serving, startTurnpike, turnpike } from '../support/processes.js';

const APP = appSource(`server.get('/', () =>
  t.json(Object.fromEntries(Object.entries(process.env).filter(([name]) => /SHOP_|[^ -~]/.test(name)))));`);
const RUN = [CLI, 'run', 'app.mjs', '-p', '0', '-w', '1', '-o', 'none'];
const MAIN = `import { startCluster } from '${LIBRARY}';
console.log('URL', (await startCluster('app.mjs', { port: 0, workers: 1, envFile: '.env' })).address.url);`;
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

async function start(args, files, env) {
  const cwd = folder({ 'app.mjs': APP, 'main.mjs': MAIN, ...files });
  const app = await serving(launch(process.execPath, args, { cwd, env }));
  return Object.assign(app, { cwd, settings: async () => (await app.get('/')).json() });
}

async function followsTheFile(args) {
  // Only Linux can tell a real variable from the file's when their values are equal.
  const real = { SHOP_REAL: 'real', SHOP_EQUAL: isLinux ? 'equal' : 'real' };
  const first = '\ufeffSHOP_SECRET=old\r\nSHOP_GONE=1\r\nSHOP_REAL=file\r\nSHOP_EQUAL=equal\r\n';
  const app = await start(args, { '.env': first }, real);
  expect(await app.settings()).toEqual({ ...real, SHOP_SECRET: 'old', SHOP_GONE: '1' });

  writeFiles(app.cwd, { '.env': utf16('SHOP_SECRET=new\nSHOP_ADDED=é\nSHOP_REAL=file\nSHOP_EQUAL=other\n') });
  await reload(app);
  const rotated = { ...real, SHOP_SECRET: 'new', SHOP_ADDED: 'é' };
  expect(await app.settings()).toEqual(rotated);

  rmSync(join(app.cwd, '.env'));
  app.child.kill('SIGHUP');
  await app.until(/Reload failed.*env file \S+\.env: it does not exist/);
  expect(await app.settings()).toEqual(rotated);
}

test("a reload reads Node's --env-file again, and the real environment wins", { tags: 'cluster' }, () =>
  followsTheFile(['--env-file=.env', ...RUN]),
);

test.for([
  ["Node's flag in two words", ['--env-file', '.env', ...RUN]],
  ['our flag', [...RUN, '--env-file', '.env']],
  ['the option envFile', ['main.mjs']],
])('so it is with %s', { tags: 'slow' }, ([, args]) => followsTheFile(args));

test('a later file wins, and the replacement of a crashed worker reads them too', { tags: 'slow' }, async () => {
  const app = await start(['--env-file=a', ...RUN, '--env-file', 'b', '--env-file', 'c'], {
    a: utf16('SHOP_A=a\nSHOP_B=a\nSHOP_C=a'),
    b: 'SHOP_B=b\nSHOP_C=b',
    c: 'SHOP_C=c',
  });
  expect(await app.settings()).toEqual({ SHOP_A: 'a', SHOP_B: 'b', SHOP_C: 'c' });
  writeFiles(app.cwd, { c: '' });
  process.kill(app.workers()[0], 'SIGKILL');
  await expect.poll(() => app.settings().catch(String)).toEqual({ SHOP_A: 'a', SHOP_B: 'b', SHOP_C: 'b' });
});

test('--watch follows the files, also through a symlink', { tags: 'slow' }, async () => {
  const shared = folder({ env: 'SHOP_B=1' });
  const link = join(folder(), 'env');
  symlinkSync(join(shared, 'env'), link);
  const app = await start(['--env-file=.env', ...RUN, '--watch', '--env-file', link], { '.env': 'SHOP_A=1' });
  writeFiles(app.cwd, { '.env': 'SHOP_A=2' });
  await expect.poll(() => app.settings().catch(String)).toEqual({ SHOP_A: '2', SHOP_B: '1' });
  writeFiles(shared, { env: 'SHOP_B=2' });
  await expect.poll(() => app.settings().catch(String)).toEqual({ SHOP_A: '2', SHOP_B: '2' });
});

test.runIf(!/^v(20\.1[2-8]|21)\./.test(process.version))(
  "Node's --env-file-if-exists may name a file that comes later",
  { tags: 'slow' },
  async () => {
    const app = await start(['--env-file-if-exists=.env', ...RUN, '--watch']);
    expect(await app.settings()).toEqual({});
    writeFiles(app.cwd, { '.env': 'SHOP_A=1' });
    await expect.poll(() => app.settings().catch(String)).toEqual({ SHOP_A: '1' });
  },
);

test('the command takes its own variables from the file, and never serves it', { tags: 'slow' }, async () => {
  const cwd = folder({ 'shop.env': 'A=1', 'other.env': 'A=1', 'redis.env': 'TURNPIKE_REDIS_URL=nonsense' });
  const site = await startTurnpike(['.', '-w', '1', '--env-file', 'shop.env'], { cwd });
  expect([await site.status('/shop.env'), await site.status('/other.env')]).toEqual([404, 200]);
  expect(await turnpike(['.', '-p', '0', '--env-file', 'redis.env'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/redis/i),
  });
});

const TEXT = '# Café\nA=é€\n  \nexport B="two\nlines"\nnot a setting\nC=\n# D=1';

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['a BOM and CRLF', Buffer.from(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`)],
  ['CR', Buffer.from(TEXT.replaceAll('\n', '\r'))],
  ['UTF-16LE', utf16(TEXT.replaceAll('\n', '\r\n'))],
  ['UTF-16BE', utf16(TEXT).swap16()],
  ['a comment in a code page', Buffer.concat([Buffer.from('# Café\n', 'latin1'), Buffer.from(TEXT)])],
])('a file with %s gives the same values', (_, bytes) => {
  expect(Object.fromEntries(decodeEnvFile(bytes))).toEqual({ A: 'é€', B: 'two\nlines', C: '' });
});

test.each([
  ['a value in a code page', Buffer.from('A=café', 'latin1'), '"A" is not valid UTF-8; save the file as UTF-8'],
  ['UTF-16 with no mark', Buffer.from('A=1', 'utf16le'), 'UTF-16 with no byte order mark'],
  ['UTF-16 that is cut short', utf16('A=12').subarray(0, -1), '"A" is not valid UTF-16'],
  ['a huge value', Buffer.from(`A=${'x'.repeat(128 * 1024)}`), '"A" is too long'],
])('%s is refused with its cause', (_, bytes, message) => {
  expect(() => decodeEnvFile(bytes)).toThrow(message);
});
