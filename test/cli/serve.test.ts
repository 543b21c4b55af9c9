import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { byteSize } from '../../dist/cli/values.js';
import { makeCertificate } from '../support/certificates.js';
import { folder, REPO } from '../support/files.js';
import { basic, clientFor } from '../support/http.js';
import { startTurnpike, turnpike } from '../support/processes.js';
import { quickHash } from '../support/users.js';

test('with no flags it serves and lists the current folder on loopback, and logs', async () => {
  const cwd = folder({ 'a.txt': 'a' });
  const server = await startTurnpike(['-w', '1'], { cwd });
  expect(server.stdout).toMatch(
    new RegExp(`^Serving ${cwd} with 1 worker .*\nURL http://127.0.0.1:\\d+/\n.*-b 0.0.0.0`),
  );
  expect((await server.get('/')).text).toContain('href="a.txt"');
  await server.until('"GET / HTTP/1.1" 200');
});

test('the file flags work together', async () => {
  const root = folder({ 'index.html': 'shell', '404.html': 'lost', 'dir/a.txt': 'a' });
  const flags =
    `--base docs/ --spa --not-found 404.html --no-listing --cors --max-age 60 --cache-size 1MiB -o VERBOSE -w 1`.split(
      ' ',
    );
  const server = await startTurnpike(['-d', root, ...flags, '--header', 'X-A: 1: 2', '--header', 'x-a:3']);
  expect(server.stdout).toContain(`${server.url}/docs/\n`);
  expect((await server.get('/docs/dir/a.txt')).headers).toMatchObject({
    'x-a': '1: 2, 3',
    'cache-control': 'max-age=60',
    'access-control-allow-origin': '*',
  });
  const texts = await Promise.all(
    ['/docs/users/7', '/docs/gone.js', '/dir/a.txt'].map(async (path) => (await server.get(path)).text),
  );
  expect(texts).toEqual(['shell', 'lost', 'Not Found']);
  expect((await server.get('/docs')).headers.location).toBe('/docs/');
  await server.until(`File: ${root}/dir/a.txt`);
});

test('--spa before a folder, --no-listing and --trust-proxy', async () => {
  const root = folder({ 'index.html': 'shell', 'dir/a': '' });
  expect((await (await startTurnpike(['-w', '1', '--spa', root])).get('/x')).text).toBe('shell');
  const server = await startTurnpike([root, '-w', '1', '--no-listing', '--trust-proxy', '10.0.0.0/8, 127.0.0.1']);
  expect(await server.status('/dir/', { 'x-forwarded-for': '203.0.113.9' })).toBe(404);
  await server.until(/^203\.0\.113\.9 - /m);
});

test('--users guards the folder, and neither the user file nor the key is ever served', async () => {
  const cwd = folder({ 'a.txt': 'a', users: `pat:${quickHash('1')}:B\nsam:${quickHash('2')}:C\n` });
  const { pem } = makeCertificate(cwd, 'localhost', { passphrase: 'open sesame' });
  const flags = '--users users --role A --role B --realm Staff --cert localhost.crt --key localhost.key -w 1'.split(
    ' ',
  );
  const server = await startTurnpike(flags, { cwd, env: { TURNPIKE_KEY_PASSPHRASE: 'open sesame' } });
  const { get, status } = clientFor(server.url, { ca: pem });
  const pat = basic('pat', '1');
  expect((await get('/a.txt')).headers['www-authenticate']).toContain('realm="Staff"');
  expect(await status('/a.txt', basic('sam', '2'))).toBe(403);
  expect(await get('/a.txt', pat)).toMatchObject({ text: 'a', headers: { 'cache-control': 'private, no-cache' } });
  expect([await status('/users', pat), await status('/localhost.key', pat)]).toEqual([404, 404]);
  expect((await get('/', pat)).text).not.toMatch(/users|\.key/);
});

test.each(['-h', '-?', '--help', 'help'])('%s prints the usage', async (flag) => {
  expect(await turnpike([flag])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Usage: turnpike.*--bind-address/s),
  });
});

test.each(['-version', '--version'])('%s prints the version', async (flag) => {
  const { version } = JSON.parse(readFileSync(join(REPO, 'package.json'), 'utf8'));
  expect(await turnpike([flag])).toEqual({ code: 0, stdout: `turnpike ${version}\n`, stderr: '' });
});

test.each([
  ['--prot 1', 1, '--prot'],
  ['-p', 1, '--port'],
  ['-p 70000', 1, '--port'],
  ['-p 1e3', 1, '--port'],
  ['-w 0', 1, '--workers'],
  ['-o loud', 1, '--output'],
  ['--header nothing', 1, '--header'],
  ['--cache-size 1X', 1, '--cache-size'],
  ['--base /a/../b', 1, '--base'],
  ['--trust-proxy everyone', 1, '--trust-proxy'],
  ['--cert a', 1, '--key'],
  ['--base /:x', 1, '--base'],
  ['--users u --role A;B', 1, '--role'],
  ['--role A', 1, '--users'],
  ['start app.js', 1, 'use "turnpike run app.js"'],
  ['serve public', 1, 'use "turnpike public"'],
  ['--host 0.0.0.0', 1, '--bind-address?'],
  ['run app.js --host=::', 1, '--bind-address?'],
  ['-v', 1, '--version?'],
  ['--http2', 1, '--cert'],
  ['a b', 1, 'too many arguments'],
  ['a -d b', 1, '--directory'],
  ['-p 1 run app.js', 1, '--port'],
  ['run', 1, 'APP'],
  ['app.mjs', 1, 'turnpike run app.mjs'],
  ['--admin-port 8000', 1, '--admin-port'],
  ['-p 0 -w 1 /no/such', 2, '/no/such: it does not exist'],
  ['-p 0 -w 1 --users /no/such', 2, 'user file /no/such'],
  ['-p 0 -w 1 --cert /no/such --key k', 2, 'certificate /no/such'],
  ['run /no/such.js -p 0 -w 1', 2, '/no/such.js does not exist'],
])('"%s" exits %i with one line', async (args, code, named) => {
  const result = await turnpike(args.split(' '));
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringMatching(/^turnpike: [^\n]+\n$/) });
  expect(result.stderr).toContain(named);
});

test.each([
  ['0', 0],
  ['512b', 512],
  ['64M', 2 ** 26],
  ['1.5 kb', 1536],
  ['2GiB', 2 ** 31],
])('the size %s is %i bytes', (text, bytes) => {
  expect(byteSize(text)).toBe(bytes);
});
