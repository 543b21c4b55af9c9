// @module-tag once
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createFileServer, fileHandler } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { listen } from '../support/http.js';
import { site } from '../support/site.js';

const linksIn = (page) => [...page.matchAll(/<li><a href="([^"]*)"/g)].map(([, href]) => href);

test('a folder gives index.html, then index.htm, and no listing by default', async () => {
  const { get, status } = await site({ 'index.html': 'html', 'index.htm': 'htm', 'a/index.htm': 'a', 'b/file': '' });
  expect([(await get('/')).text, (await get('/a/')).text]).toEqual(['html', 'a']);
  expect([await status('/b/'), await status('/index.html/')]).toEqual([404, 404]);
});

test('a folder without its slash is redirected, encoded and on this site', async () => {
  const files = { 'dir/x': '', 'a b%?é/x': '', 'elsewhere.test/x': '', '\\elsewhere.test/x': '' };
  const [top, mounted] = [await site(files), await site(files, {}, '/m é')];
  for (const [client, path, location] of [
    [top, '/dir?x=1&y=%20', '/dir/?x=1&y=%20'],
    [top, '/a%20b%25%3F%C3%A9', '/a%20b%25%3F%C3%A9/'],
    [top, '//elsewhere.test', '/elsewhere.test/'],
    [top, '/\\elsewhere.test', '/%5Celsewhere.test/'],
    [top, '//elsewhere.test/../dir', '/dir/'],
    [mounted, '/m%20%C3%A9', '/m%20%C3%A9/'],
    [mounted, '/m%20%C3%A9/dir?x=1', '/m%20%C3%A9/dir/?x=1'],
  ]) {
    expect(await client.get(path), path).toMatchObject({ status: 301, headers: { location } });
  }
});

test('a listing is sorted, escaped, and shows only what would be served', async () => {
  const names = [
    'file10',
    'File2',
    '<img src=x>"&.txt',
    'javascript:x',
    '.env',
    'z/x',
    '<b>/x',
    '.well-known/x',
    'secret.key',
  ];
  const root = folder(Object.fromEntries(names.map((name) => [name, 'x'.repeat(2048)])));
  symlinkSync(folder(), join(root, 'outside'));
  symlinkSync('nowhere', join(root, 'broken'));
  symlinkSync('secret.key', join(root, 'alias'));
  symlinkSync('z', join(root, 'inside'));
  const { get, status } = await listen(createFileServer({ root, listing: true, exclude: [join(root, 'secret.key')] }));
  const { text } = await get('/');
  const links = linksIn(text);
  expect(links.map(decodeURIComponent)).toEqual([
    '.well-known/',
    '<b>/',
    'inside/',
    'z/',
    '<img src=x>"&.txt',
    'File2',
    'file10',
    'javascript:x',
  ]);
  expect(text).toMatch(/&lt;img src=x&gt;&quot;&amp;.txt<\/a><span>2.0 KiB<\/span><time>20\d\d-\d\d-\d\d \d\d:\d\d/);
  expect(text + (await get('/%3Cb%3E/')).text).not.toMatch(/<img|<b>|href="javascript:/);
  for (const link of links) expect(await status(`/${link}`), link).toBe(200);
  for (const path of ['/outside/', '/secret.key', '/alias', '/file10/', '/none/'])
    expect(await status(path), path).toBe(404);
});

test('a listing of thousands is complete', async () => {
  const { root, get } = await site({}, { listing: true });
  const names = Array.from({ length: 3000 }, (_, index) => `f${index}`);
  for (const name of names) writeFileSync(join(root, name), '');
  expect(linksIn((await get('/')).text)).toEqual(names);
});

test('spa answers navigations, and not missing assets', async () => {
  const { get } = await site(
    { 'shell.html': 'shell', 'app.js': 'js', 'assets/x': '' },
    { spa: 'shell.html', listing: true },
  );
  const browser = { accept: 'text/html,*/*;q=0.8' };
  for (const [path, headers, expected] of [
    ['/users/7', browser, 'shell'],
    ['/users/7', {}, 'shell'],
    ['/', browser, 'shell'],
    ['/assets/', browser, 'shell'],
    ['/users/j.doe', browser, 'shell'],
    ['/app.js', browser, 'js'],
    ['/gone.js', browser, 'Not Found'],
    ['/gone.unheard-of', { accept: '*/*' }, 'Not Found'],
    ['/users/7', { accept: 'application/json' }, 'Not Found'],
    ['/.env', browser, 'Not Found'],
  ]) {
    expect((await get(path, headers)).text, path).toBe(expected);
  }
  expect((await get('/users/7')).headers.vary).toBe('Accept-Encoding, Accept');
});

test('a custom 404 page is never a 304 or a range', async () => {
  const { get } = await site(
    { 'errors/404.html': 'lost' },
    { notFound: 'errors/404.html', cacheControl: 'max-age=999' },
  );
  const response = await get('/gone', { 'if-none-match': '*', range: 'bytes=0-0' });
  expect(response).toMatchObject({
    status: 404,
    text: 'lost',
    headers: { 'content-type': 'text/html; charset=utf-8', 'cache-control': 'no-cache' },
  });
  expect(response.headers).not.toHaveProperty('etag');
});

test('a bad root or page fails at start, by name', () => {
  const root = folder({ file: '' });
  expect(() => fileHandler(join(root, 'none'))).toThrow(`Cannot serve ${root}/none: it does not exist`);
  expect(() => fileHandler(join(root, 'file'))).toThrow(`Cannot serve ${root}/file: it is not a folder`);
  expect(() => fileHandler(root, { spa: true })).toThrow(/index.html as the spa page/);
  expect(() => fileHandler(root, { notFound: '../file' })).toThrow(/not-found page/);
  expect(() => fileHandler(root, { headers: { a: '\n' } })).toThrow(/header "a"/);
});
