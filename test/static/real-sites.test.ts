// @module-tag once
import { expect, test } from 'vitest';
import { fileHandler, fixed } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { serve } from '../support/http.js';
import { CACHED_AND_STREAMED, site } from '../support/site.js';

const GENERATED = {
  'index.html': 'home',
  'about.html': 'about',
  'blog.html': 'blog',
  'blog/first.html': 'first',
  'docs/index.html': 'docs',
  'v1.2.html': 'version',
  LICENSE: 'plain',
  'LICENSE.html': 'page',
  '404.html': 'lost',
};
const HTML = { accept: 'text/html' };
const [NFC, NFD] = ['NFC', 'NFD'].map((form) => 'café'.normalize(form));

async function answers({ get }, paths, headers = {}) {
  const all = [];
  // Twice, since the second time finds them in the cache.
  for (const path of [...paths, ...paths])
    all.push(await get(encodeURI(path), headers).then(({ status, text }) => `${status} ${text}`.trim()));
  expect(all.slice(paths.length)).toEqual(all.slice(0, paths.length));
  return all.slice(paths.length);
}

test("cleanUrls serves a generator's pages and its 404.html, ahead of spa, and is off by default", async () => {
  const paths = ['/about', '/about.html', '/blog', '/blog/first', '/v1.2', '/LICENSE', '/docs', '/docs/', '/gone.js'];
  const expected = [
    '200 about',
    '200 about',
    '200 blog',
    '200 first',
    '200 version',
    '200 plain',
    '301',
    '200 docs',
    '404 lost',
  ];
  expect(await answers(await site(GENERATED, { cleanUrls: true }), [...paths, '/gone'])).toEqual([
    ...expected,
    '404 lost',
  ]);
  expect(await answers(await site(GENERATED, { cleanUrls: true, spa: true }), [...paths, '/gone'])).toEqual([
    ...expected,
    '200 home',
  ]);
  expect(await answers(await site(GENERATED), ['/about', '/blog'])).toEqual(['404 Not Found', '301']);
});

test('neither cleanUrls nor another normal form opens a way round a guard or an exclusion', async () => {
  const root = folder({
    ...GENERATED,
    [`${NFD}.html`]: 'secret',
    'K/a': 'secret',
    [`no-${NFD}`]: 'secret',
    'draft.html': 'secret',
  });
  const guard = { authenticator: () => ({ outcome: 'failure' }) };
  const client = await serve((server) => {
    server.context('/', fileHandler(root, { cleanUrls: true, exclude: [`no-${NFC}`, 'draft.html'] }));
    for (const path of ['/about.html', `/${NFC}.html`, '/K/a']) server.get(path, guard, fixed(200));
  });
  // The Kelvin sign normalises to a plain K.
  expect(await answers(client, ['/about', `/${NFC}`, `/${NFD}`, '/\u212a/a'])).toEqual(Array(4).fill('403 Forbidden'));
  expect(await answers(client, [`/no-${NFC}`, `/no-${NFD}`, '/draft'])).toEqual(Array(3).fill('404 lost'));
});

test('a name is found in either normal form, segment by segment', async () => {
  const client = await site(
    { [`${NFD}/${NFC}.txt`]: 'found', [`${NFD}/index.html`]: 'index', [`${NFC}.html`]: 'page' },
    { cleanUrls: true },
  );
  const paths = [`/${NFC}/${NFC}.txt`, `/${NFC}/${NFD}.txt`, `/${NFD}/${NFD}.txt`, `/${NFC}/`, `/${NFD}`, `/${NFC}/é`];
  expect(await answers(client, paths)).toEqual([
    '200 found',
    '200 found',
    '200 found',
    '200 index',
    '200 page',
    '404 Not Found',
  ]);
});

test('with spa, a navigation that ends in an address gets the page, and a missing asset does not', async () => {
  const client = await site(GENERATED, { spa: true });
  const pages = ['/users/pat@example.com', '/users/pat@example.zip', '/sites/example.org', '/sites/example.pl'];
  expect(await answers(client, pages, HTML)).toEqual(Array(4).fill('200 home'));
  const assets = ['/gone.js', '/logo@2x.png', '/lib@1.2.js', '/report.pdf'];
  expect(await answers(client, assets, HTML)).toEqual(Array(4).fill('404 Not Found'));
  expect(await client.status('/users/pat@example.com', { accept: 'image/*' })).toBe(404);
});

test.each(CACHED_AND_STREAMED)('a %s file claims UTF-8 only if it is', async (_, options) => {
  const files = {
    'old.html': Buffer.from('café', 'latin1'),
    'new.html': 'café',
    'long.html': `x${'é'.repeat(50_000)}`,
  };
  const { get } = await site(files, options);
  const types = await Promise.all(
    Object.keys(files).map(async (name) => (await get(`/${name}`)).headers['content-type']),
  );
  expect(types).toEqual(['text/html', 'text/html; charset=utf-8', 'text/html; charset=utf-8']);
});

test('types are those that browsers need, and the option overrides any', async () => {
  const expected = {
    'lib.umd.cjs': 'text/javascript; charset=utf-8',
    '.well-known/apple-app-site-association': 'application/json; charset=utf-8',
    'a.TS': 'text/x-typescript',
    'a.txt': 'text/plain; charset=shift_jis',
    'blog/feed': 'application/atom+xml',
    feed: 'application/octet-stream',
  };
  const types = {
    '.ts': 'text/x-typescript',
    txt: 'text/plain; charset=shift_jis',
    '/blog/feed': 'application/atom+xml',
  };
  const { get } = await site(Object.fromEntries(Object.keys(expected).map((name) => [name, 'x'])), { types });
  for (const [name, type] of Object.entries(expected))
    expect((await get(`/${name}`)).headers['content-type']).toBe(type);
  expect(() => fileHandler('.', { types: { '.a': 'text/a\r\nX: y' } })).toThrow('option "types"');
});

test('validators that the option headers gives are compared', async () => {
  const date = 'Sun, 06 Nov 1994 08:49:37 GMT';
  const strong = await site({ a: 'abc' }, { headers: { ETag: '"v1"', 'Last-Modified': date } });
  const conditions = [
    { 'if-none-match': '"v1"' },
    { 'if-none-match': '"v0"' },
    { 'if-modified-since': date },
    { 'if-match': '"v1"' },
    { range: 'bytes=0-0', 'if-range': '"v1"' },
  ];
  const statuses = ({ status }) => Promise.all(conditions.map((headers) => status('/a', headers)));
  expect(await statuses(strong)).toEqual([304, 200, 304, 200, 206]);
  expect(await statuses(await site({ a: 'abc' }, { headers: { ETag: 'W/"v1"' } }))).toEqual([304, 200, 200, 412, 200]);
  const none = await site({ a: 'abc' }, { headers: { ETag: null, 'Last-Modified': null } });
  expect([await none.status('/a'), ...(await statuses(none))]).toEqual([200, 200, 200, 200, 412, 200]);
});

test('a page that is excluded does not stand in the way of its folder', async () => {
  const { get } = await site(GENERATED, { cleanUrls: true, exclude: ['blog.html'] });
  expect(await get('/blog')).toMatchObject({ status: 301, headers: { location: '/blog/' } });
});
