// @module-tag once
import { rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { preferredEncodings } from '../../dist/http/headers/encodings.js';
import { writeFiles } from '../support/files.js';
import { head, raw, times } from '../support/http.js';
import { afterRevalidation, CACHED_AND_STREAMED, site } from '../support/site.js';

const SOURCE = 'export const answer = 42;\n'.repeat(100);
const accepting = (encodings) => ({ 'accept-encoding': encodings });

test.each(CACHED_AND_STREAMED)('the sidecars of a %s file are chosen by q-value', async (_, options) => {
  const { get, status } = await site(
    { 'a.js': 'identity', 'a.js.br': 'br', 'a.js.zst': 'zstd', 'a.js.gz': 'gzip' },
    options,
  );
  const etags = new Map();
  for (const [header, chosen] of Object.entries({
    'gzip, deflate, br, zstd': 'br',
    'gzip, zstd': 'zstd',
    'br;q=0.5, GZIP ; Q=0.8': 'gzip',
    'br;q=0, *': 'zstd',
    'x-gzip': 'gzip',
    'gzip;q=0.5, identity': 'identity',
    '*;q=0': 'identity',
    deflate: 'identity',
  })) {
    const { text, headers } = await get('/a.js', accepting(header));
    expect([text, headers['content-encoding'] ?? 'identity'], header).toEqual([chosen, chosen]);
    expect(headers).toMatchObject({ vary: 'Accept-Encoding', 'content-type': 'text/javascript; charset=utf-8' });
    etags.set(chosen, headers.etag);
  }
  expect(new Set(etags.values()).size).toBe(4);
  expect(await status('/a.js', { ...accepting('br'), 'if-none-match': etags.get('br') })).toBe(304);
  expect(await status('/a.js', { ...accepting('gzip'), 'if-none-match': etags.get('br') })).toBe(200);
  for (const headers of [{ range: 'bytes=0-1' }, { range: 'bytes=99-' }, { 'if-match': '"x"' }]) {
    expect((await get('/a.js', headers)).headers.vary).toBe('Accept-Encoding');
  }
  expect((await get('/a.js', { ...accepting('br'), range: 'bytes=0-1' })).text).toBe('id');
});

test('text is compressed once, and then answered without waiting', async () => {
  const { get, port } = await site({ 'a.js': SOURCE });
  await afterRevalidation();
  const answers = await times(10, () => get('/a.js', accepting('br, gzip')));
  for (const { bytes } of answers) expect(brotliDecompressSync(bytes).toString()).toBe(SOURCE);
  expect(gunzipSync((await get('/a.js', accepting('zstd, gzip'))).bytes).toString()).toBe(SOURCE);
  const request = (...headers) => head('GET /a.js', 'Accept-Encoding: br', ...headers);
  expect((await raw(port, request() + request('Connection: close'))).match(/content-encoding: br/g)).toHaveLength(2);
});

test('archives, images and tiny files go out as they are', async () => {
  const archive = gzipSync(SOURCE);
  const { get } = await site({ 'a.tar.gz': archive, 'a.png': SOURCE, 'tiny.js': 'x' });
  expect(await get('/a.tar.gz', accepting('gzip'))).toMatchObject({
    bytes: archive,
    headers: { 'content-type': 'application/gzip' },
  });
  for (const path of ['/a.tar.gz', '/a.png', '/tiny.js']) {
    expect((await get(path, accepting('gzip, br'))).headers).not.toHaveProperty('content-encoding');
  }
  expect((await (await site({ 'a.js': SOURCE }, { compress: false })).get('/a.js', accepting('br'))).text).toBe(SOURCE);
});

test('a sidecar that appears, changes, goes stale or disappears is noticed', { tags: 'slow' }, async () => {
  const { root, get } = await site({ 'a.js': 'one' });
  const served = async () => (await afterRevalidation().then(() => get('/a.js', accepting('gzip')))).text;
  expect(await served()).toBe('one');
  writeFiles(root, { 'a.js.gz': 'gz1' });
  expect(await served()).toBe('gz1');
  writeFiles(root, { 'a.js.gz': 'gz2' });
  expect(await served()).toBe('gz2');
  writeFiles(root, { 'a.js': 'two' });
  expect(await served()).toBe('two');
  utimesSync(join(root, 'a.js.gz'), new Date(), new Date());
  expect(await served()).toBe('gz2');
  rmSync(join(root, 'a.js.gz'));
  expect(await served()).toBe('two');
  writeFiles(root, { 'a.js.gz': 'gz3' });
  expect(await served()).toBe('gz3');
  writeFiles(root, { 'a.js': 'rolled back' });
  utimesSync(join(root, 'a.js'), 1000, 1000);
  expect(await served()).toBe('rolled back');
});

test('exactly the encodings with a weight are chosen, heaviest first, whatever else the header holds', () => {
  const weight = fc.integer({ min: 0, max: 4 }).map((quarters) => quarters / 4);
  const weights = fc.record({ gzip: weight, br: weight, zstd: weight }, { requiredKeys: [] });
  fc.assert(
    fc.property(
      weights,
      fc.string().filter((junk) => !/\*|br/i.test(junk)),
      (given, junk) => {
        const header = [junk, ...Object.entries(given).map(([name, q]) => `${name};q=${q}`)].join(', ');
        const expected = Object.values(given)
          .filter((q) => q > 0)
          .sort((a, b) => b - a);
        expect(preferredEncodings(header).map((name) => given[name])).toEqual(expected);
      },
    ),
  );
});
