// @module-tag once
import { execFileSync } from 'node:child_process';
import { chmodSync, renameSync, symlinkSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { adaptRequest, fileHandler, text } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { serve } from '../support/http.js';
import { LIBRARY, run } from '../support/processes.js';
import { afterRevalidation, site } from '../support/site.js';
import { opened } from '../support/users.js';

test('dotfiles, special files and whatever lies outside the root are 404', async () => {
  const base = folder({
    secret: 's',
    'root-sibling/x': 's',
    'root/ok.txt': 'ok',
    'root/.env': 's',
    'root/.git/config': 's',
    'root/.well-known/a': 'ok',
    'root/.well-known/.b': 's',
    'root/.well-knownx': 's',
  });
  const root = join(base, 'root');
  const links = {
    inside: 'ok.txt',
    out: '../secret',
    up: '..',
    sibling: '../root-sibling',
    loop: 'loop',
    zero: '/dev/zero',
    'ok.txt.gz': '../secret',
  };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(root, name));
  execFileSync('mkfifo', [join(root, 'pipe')]);
  const { get, status } = await serve((server) => {
    server.context('/', fileHandler(root, { listing: true }));
    server.get(
      '/adapted',
      { filters: [adaptRequest((req) => req.with({ subpath: req.query.get('to') }))] },
      fileHandler(root),
    );
  });
  for (const path of ['/inside', '/.well-known/a', '/ok.txt', '/adapted?to=ok.txt']) {
    expect((await get(path, { 'accept-encoding': 'gzip' })).text, path).toBe('ok');
  }
  const refused = `/.env /%2eenv /.git/config /.git/ /.well-known/.b /.well-knownx /out /up /up/ /up/secret /sibling/x /loop /zero /pipe
    /../secret /%2e%2e/secret /..%2fsecret /..%5csecret /%252e%252e/secret /${'x'.repeat(5000)}
    /adapted?to=/../secret /adapted?to=-sibling/x /adapted?to=/ok.txt%00`;
  for (const path of refused.split(/\s+/)) expect(await status(path), path).toBe(404);
});

test('names with spaces, symbols or any script work', async () => {
  const names = [
    'a b.txt',
    'a&b+c.txt',
    '100%.txt',
    'a%20b.txt',
    'a%2Fb',
    'what?#.txt',
    'Ünï/日本語.txt',
    'עברית',
    '😀',
    'end.',
  ];
  const { get, status } = await site(Object.fromEntries(names.map((name) => [name, name])));
  for (const name of names)
    expect((await get(`/${name.split('/').map(encodeURIComponent).join('/')}`)).text).toBe(name);
  expect((await get('/a&b+c.txt')).text).toBe('a&b+c.txt');
  expect(await status('/a%2Fb')).toBe(404);
});

test('an unreadable file is 403, and an unreadable root fails at start', async () => {
  const root = folder({ open: 'x', closed: 'x', 'shut/x': 'x' });
  for (const [name, mode] of Object.entries({ '.': 0o755, closed: 0, shut: 0 })) chmodSync(join(root, name), mode);
  // Root can read anything, so the check runs as nobody, once the code has been loaded.
  const source = `
    const t = await import('${LIBRARY}');
    const server = t.createFileServer({ root: '${root}', listing: true });
    const status = async (url) => (await server.inject({ url })).status;
    await status('/open');
    if (process.getuid() === 0) process.setuid(65534);
    console.log(await status('/closed'), await status('/shut/x'), await status('/shut/'));
    try { t.fileHandler('${root}/shut'); } catch (error) { console.log(error.message); }`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', source]);
  chmodSync(join(root, 'shut'), 0o700);
  expect(stdout).toBe(`403 403 403\nCannot serve ${root}/shut: permission is denied\n`);
});

test('no spelling of a guarded path reaches its handler or its files without the role', async () => {
  const root = folder({
    'open/a.txt': 'open',
    'admin/a.txt': 'SECRET',
    'admin/index.html': 'SECRET',
    'vault/a.txt': 'SECRET',
    'vault/SECRET': '',
  });
  const authenticator = (req) => ({
    outcome: 'success',
    principal: { name: 'p', realm: 'r', roles: [req.headers.get('role')] },
  });
  const guard = { authenticator, roles: ['ADMIN'] };
  const agent = new Agent({ keepAlive: true });
  const { request } = await serve((server) => {
    server.context('/', fileHandler(root, { listing: true }));
    server.context('/admin', guard, fileHandler(join(root, 'admin')));
    server.group('/vault', guard).get('/route', () => text('SECRET'));
  });

  const encoded = (word) => word.replace(/./g, (letter) => `%${letter.charCodeAt(0).toString(16)}`);
  const spelt = (word) =>
    fc.constantFrom(
      word,
      word,
      word,
      word,
      encoded(word),
      word.toUpperCase(),
      encoded(encoded(word)),
      `${word}.`,
      `${word};x`,
      `${word}%20`,
    );
  const slash = fc.constantFrom(
    '/',
    '/',
    '/',
    '//',
    '/./',
    '/%2e/',
    '/open/../',
    '/x/%2E%2e/',
    '%2f',
    '%5c',
    '\\',
    '/open/..%2f',
  );
  const target = fc.constantFrom(['admin', 'a.txt'], ['admin'], ['vault', 'a.txt'], ['vault'], ['vault', 'route']);
  const path = target
    .chain((words) =>
      fc.tuple(...words.flatMap((word) => [slash, spelt(word)]), fc.constantFrom('', '', '/', '/.', '/x/..', '?/open')),
    )
    .map((pieces) => `/${pieces.join('')}`);
  let reachedWithRole = 0;
  await fc.assert(
    fc.asyncProperty(
      path,
      fc.constantFrom('GET', 'GET', 'GET', 'HEAD', 'POST', 'OPTIONS', 'PROPFIND'),
      async (url, method) => {
        const refused = await request(url, { agent, method, headers: { role: 'USER' } });
        expect(refused.text).not.toContain('SECRET');
        expect(refused.headers).not.toHaveProperty('etag');
        if ((await request(url, { agent, method, headers: { role: 'ADMIN' } })).text === 'SECRET') reachedWithRole++;
      },
    ),
    { numRuns: 2000 },
  );
  expect(reachedWithRole).toBeGreaterThan(30);
});

test('an excluded folder hides its files', async () => {
  const root = folder({ 'keys/a.pem': 'secret', 'keys-public/a.pem': 'open' });
  const { status } = await serve((server) => server.context('/', fileHandler(root, { exclude: [join(root, 'keys')] })));
  expect([await status('/keys/a.pem'), await status('/keys-public/a.pem')]).toEqual([404, 200]);
});

test('a cached file is dropped when its folder leaves the root and a symlink takes its place', async () => {
  const { root, status } = await site({ 'dir/a.txt': 'a' });
  await afterRevalidation();
  expect(await status('/dir/a.txt')).toBe(200);
  const outside = join(folder(), 'dir');
  renameSync(join(root, 'dir'), outside);
  symlinkSync(outside, join(root, 'dir'));
  await afterRevalidation();
  expect(await status('/dir/a.txt')).toBe(404);
});

test('user files, and what is excluded relative to the root, are not served', async () => {
  const names = ['opened', 'other.htpasswd', 'other.htpasswd.jwt-secret', 'notes.txt'];
  const { root, status } = await site(Object.fromEntries(names.map((name) => [name, ''])), { exclude: ['notes.txt'] });
  await opened(join(root, 'opened'));
  for (const name of names) expect(await status(`/${name}`), name).toBe(404);
});

test('copies and sidecars of what is never served are neither served nor listed', async () => {
  const hidden = `users.htpasswd~ #users.htpasswd# users.htpasswd-old USERS.HTPASSWD users.htpasswd_2 logins~ #logins#
    logins.bak logins.1.gz c.json.gz c.json.br c.json.zst c.json~ c.json.~2~ c.json-old gone.json.gz
    c.json.bz2 c.json.bak2 c.json.2024-01-01 c.json-20240101 c.json.dpkg-old c.json.rpmsave c.json_2 c.json.tar.gz`.split(
    /\s+/,
  );
  const served = ['c.jsonl', 'c.json.html', 'logins-help.txt', 'd.json.gz', 'src.zip'];
  const files = Object.fromEntries([...hidden, ...served, 'logins', 'c.json', 'src/a'].map((name) => [name, '']));
  const { root, get, status } = await site(files, { exclude: ['c.json', 'gone.json', 'src'], listing: true });
  await opened(join(root, 'logins'));
  for (const name of hidden) expect(await status(`/${encodeURIComponent(name)}`), name).toBe(404);
  for (const name of served) expect(await status(`/${name}`), name).toBe(200);
  expect((await get('/')).text.match(/(?<=href=")[^"]+/g).sort()).toEqual(served.sort());
});
