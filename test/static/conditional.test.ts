// @module-tag once
import { closeSync, openSync, utimesSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseRanges } from '../../dist/static/answers/ranges.js';
import { CACHED_AND_STREAMED, site } from '../support/site.js';

const DATE = 'Sun, 06 Nov 1994 08:49:37 GMT';
const EARLIER = 'Sun, 06 Nov 1994 08:49:36 GMT';
const FUTURE = 'Fri, 01 Jan 2100 00:00:00 GMT';

async function digits(options) {
  const client = await site({ 'a.txt': '0123456789', 'empty.txt': '' }, options);
  utimesSync(join(client.root, 'a.txt'), new Date(DATE), new Date(DATE));
  return { ...client, etag: (await client.get('/a.txt')).headers.etag };
}

describe.each(CACHED_AND_STREAMED)('a %s file', (_, options) => {
  test('answers GET and HEAD alike, and nothing else', async () => {
    const { request, etag } = await digits(options);
    const headers = {
      etag: expect.stringMatching(/^"[\w-]+"$/),
      'last-modified': DATE,
      'content-length': '10',
      'content-type': 'text/plain; charset=utf-8',
      'x-content-type-options': 'nosniff',
      'accept-ranges': 'bytes',
      'cache-control': 'no-cache',
    };
    expect(await request('/a.txt')).toMatchObject({ status: 200, text: '0123456789', headers });
    expect(await request('/a.txt', { method: 'HEAD', headers: { range: 'bytes=0-0' } })).toMatchObject({
      status: 200,
      text: '',
      headers,
    });
    expect(await request('/empty.txt')).toMatchObject({ status: 200, headers: { 'content-length': '0' } });
    expect(await request('/a.txt', { method: 'POST' })).toMatchObject({ status: 405, headers: { allow: 'GET, HEAD' } });
    const notModified = await request('/a.txt', { headers: { 'if-none-match': etag } });
    expect(notModified.headers).toMatchObject({ etag, 'cache-control': 'no-cache', vary: 'Accept-Encoding' });
    expect(notModified.headers).not.toHaveProperty('content-type');
  });

  test('evaluates preconditions in the order of RFC 9110', async () => {
    const { status, etag } = await digits(options);
    const range = 'bytes=0-0';
    for (const [headers, expected] of [
      [{ 'if-match': `"x", ${etag}` }, 200],
      [{ 'if-match': ['"x"', etag] }, 200],
      [{ 'if-match': '*' }, 200],
      [{ 'if-match': `W/${etag}` }, 412],
      [{ 'if-match': '"x"', 'if-none-match': etag }, 412],
      [{ 'if-match': etag, 'if-unmodified-since': EARLIER }, 200],
      [{ 'if-unmodified-since': EARLIER, 'if-none-match': etag }, 412],
      [{ 'if-unmodified-since': DATE }, 200],
      [{ 'if-unmodified-since': '1990' }, 200],
      [{ 'if-none-match': `"x,y", W/${etag}` }, 304],
      [{ 'if-none-match': ['"x"', etag] }, 304],
      [{ 'if-none-match': '*', range }, 304],
      [{ 'if-none-match': '"x"', 'if-modified-since': DATE }, 200],
      [{ 'if-modified-since': DATE }, 304],
      [{ 'if-modified-since': 'Sunday, 06-Nov-94 08:49:37 GMT' }, 304],
      [{ 'if-modified-since': 'Sun Nov  6 08:49:37 1994' }, 304],
      [{ 'if-modified-since': FUTURE }, 304],
      [{ 'if-modified-since': EARLIER }, 200],
      [{ 'if-modified-since': '2100' }, 200],
      [{ range, 'if-range': etag }, 206],
      [{ range, 'if-range': DATE }, 206],
      [{ range, 'if-range': `W/${etag}` }, 200],
      [{ range, 'if-range': FUTURE }, 200],
      [{ range: 'bytes=99-', 'if-range': '"x"' }, 200],
    ]) {
      expect(await status('/a.txt', headers), JSON.stringify(headers)).toBe(expected);
    }
  });

  test('serves ranges', async () => {
    const { get } = await digits(options);
    for (const [range, status, text, contentRange] of [
      ['bytes=2-4', 206, '234', 'bytes 2-4/10'],
      ['bytes=7-', 206, '789', 'bytes 7-9/10'],
      ['Bytes=-2', 206, '89', 'bytes 8-9/10'],
      ['bytes=-99', 206, '0123456789', 'bytes 0-9/10'],
      ['bytes=9-99999999999999999999', 206, '9', 'bytes 9-9/10'],
      ['bytes=50-60, 0-0', 206, '0', 'bytes 0-0/10'],
      ['bytes=10-', 416, 'Range Not Satisfiable', 'bytes */10'],
      ['bytes=-0', 416, 'Range Not Satisfiable', 'bytes */10'],
      ...['bytes=4-2', 'bytes=a', 'bytes=', 'lines=1-2', 'bytes=0-8,1-9', `bytes=${Array(65).fill('50-')}`].map(
        (ignored) => [ignored, 200, '0123456789'],
      ),
    ]) {
      const response = await get('/a.txt', { range });
      expect([response.status, response.text, response.headers['content-range']], range).toEqual([
        status,
        text,
        contentRange,
      ]);
    }
    const { headers, text } = await get('/a.txt', { range: 'bytes=8-,0-1' });
    const [, boundary] = /^multipart\/byteranges; boundary=(.+)$/.exec(headers['content-type']);
    const part = (span, body) =>
      `--${boundary}\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Range: bytes ${span}/10\r\n\r\n${body}\r\n`;
    expect(text).toBe(`${part('8-9', '89')}${part('0-1', '01')}--${boundary}--\r\n`);
  });
});

test('offsets and lengths go past 4 GiB', async () => {
  const { root, get, request } = await site({});
  const offset = 5 * 2 ** 30;
  const fd = openSync(join(root, 'sparse.bin'), 'w');
  writeSync(fd, 'far away', offset);
  closeSync(fd);
  expect(await get('/sparse.bin', { range: `bytes=${offset + 4}-` })).toMatchObject({
    text: 'away',
    headers: { 'content-range': `bytes ${offset + 4}-${offset + 7}/${offset + 8}` },
  });
  expect((await request('/sparse.bin', { method: 'HEAD' })).headers['content-length']).toBe(`${offset + 8}`);
  const parts = await get('/sparse.bin', { range: 'bytes=0-699999,-700000' });
  expect(parts.text.replace(/\0+/g, (zeros) => `<${zeros.length}>`)).toMatch(
    /\r\n\r\n<700000>\r\n.*\r\n\r\n<699992>far away\r\n--/s,
  );
});

test('any Range header selects bytes inside the file, and no more than it has', () => {
  const bound = fc.oneof(fc.constant(''), fc.nat(60).map(String), fc.constantFrom('1e3', '-', ' ', '9'.repeat(400)));
  const header = fc
    .array(fc.tuple(bound, bound), { maxLength: 4 })
    .map((specs) => `bytes=${specs.map((spec) => spec.join('-'))}`);
  fc.assert(
    fc.property(fc.oneof(header, header, fc.string()), fc.nat(50), (text, size) => {
      const spans = parseRanges(text, size) ?? [];
      for (const { start, end } of spans)
        expect(Number.isInteger(start) && start >= 0 && start < end && end <= size).toBe(true);
      expect(spans.reduce((sum, { start, end }) => sum + end - start, 0)).toBeLessThanOrEqual(size);
    }),
    { numRuns: 3000 },
  );
});

test('content types come from the table, and headers from the options', async () => {
  const types = {
    'a.HTML': 'text/html; charset=utf-8',
    'a.mjs': 'text/javascript; charset=utf-8',
    'a.json': 'application/json; charset=utf-8',
    'a.wasm': 'application/wasm',
    'a.mp4': 'video/mp4',
    'a.svg': 'image/svg+xml',
    'a.unheard-of': 'application/octet-stream',
    'a.constructor': 'application/octet-stream',
    html: 'application/octet-stream',
  };
  const cacheControl = (path) => (path === '/a.mjs' ? 'max-age=60' : undefined);
  const files = Object.fromEntries(Object.keys(types).map((name) => [name, 'x']));
  const { get } = await site(files, { cacheControl, headers: { 'X-A': 'b', Vary: 'Cookie' } });
  for (const [name, type] of Object.entries(types))
    expect((await get(`/${name}`)).headers['content-type'], name).toBe(type);
  expect((await get('/a.mjs')).headers).toMatchObject({
    'cache-control': 'max-age=60',
    'x-a': 'b',
    vary: 'Cookie, Accept-Encoding',
  });
  expect((await get('/a.json')).headers).not.toHaveProperty('cache-control');
});
