// @module-tag once
import { EventEmitter, on, once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import zlib from 'node:zlib';
import { expect, test } from 'vitest';
import { compress, events, fileHandler, respond, text } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { capture, read, serve, times } from '../support/http.js';

const WORDS = 'žluťoučký kůň '.repeat(200);
const DECODERS = { br: zlib.brotliDecompressSync, gzip: zlib.gunzipSync, undefined: (bytes) => bytes };
const decoded = ({ headers, bytes }) => DECODERS[headers['content-encoding']](bytes).toString();
const compressing = (handler) => serve((server) => server.context('/', { filters: [compress()] }, handler));
const GZIP = { 'accept-encoding': 'gzip' };

test.each([
  ['gzip, deflate, br, zstd', 'br'],
  ['br;q=0.5, gzip', 'gzip'],
  ['*', 'br'],
  ['gzip;q=0, zstd', undefined],
  ['', undefined],
])('%j gets %s', async (accepted, coding) => {
  const { get } = await compressing((req) => text(WORDS.repeat(Number(req.path.slice(1))), 200, { vary: 'Cookie' }));
  for (const count of [1, 500]) {
    const response = await get(`/${count}`, { 'accept-encoding': accepted });
    expect([response.headers['content-encoding'], response.headers.vary]).toEqual([coding, 'Cookie, Accept-Encoding']);
    expect(decoded(response) === WORDS.repeat(count)).toBe(true);
  }
});

test.each([
  ['small', 200, 'x', {}],
  ['an image', 200, WORDS, { 'content-type': 'image/png' }],
  ['encoded', 200, WORDS, { 'content-encoding': 'other' }],
  ['partial', 206, WORDS, { 'content-range': 'bytes 0-3999/9000' }],
  ['no-transform', 200, WORDS, { 'cache-control': 'public, no-transform' }],
])('what is %s stays as it is', async (_, status, body, headers) => {
  const response = await (await compressing(() => text(body, status, headers))).get('/', GZIP);
  expect([response.text, response.headers.vary]).toEqual([body, undefined]);
});

test('a validator becomes weak, and still gives a 304', async () => {
  const { get, request } = await compressing(fileHandler(folder({ 'a.txt': WORDS }), { compress: false }));
  const [plain, packed] = [await get('/a.txt'), await get('/a.txt', GZIP)];
  expect([decoded(packed), packed.headers.etag, packed.headers['accept-ranges']]).toEqual([
    WORDS,
    `W/${plain.headers.etag}`,
    undefined,
  ]);
  const { etag, vary } = packed.headers;
  expect(await get('/a.txt', { ...GZIP, 'if-none-match': etag })).toMatchObject({
    status: 304,
    headers: { etag, vary },
  });
  expect((await request('/a.txt', { method: 'HEAD', headers: GZIP })).text).toBe('');
});

test.each([
  ['gzip', zlib.createGunzip],
  ['br', zlib.createBrotliDecompress],
])('%s flushes a stream as it comes, and lets go of it', { tags: 'slow' }, async (coding, decoder) => {
  const emitter = new EventEmitter();
  const source = on(emitter, 'x');
  const items = {
    [Symbol.asyncIterator]: () => ({
      next: () => source.next().then(({ done, value }) => ({ done, value: value?.[0] })),
      return: () => source.return(),
    }),
  };
  const response = await (await compressing(() => events(items))).open('/', { headers: { 'accept-encoding': coding } });
  const plain = response.pipe(decoder());
  await once(plain, 'data');
  for (const word of ['one', 'two']) {
    emitter.emit('x', word);
    expect(String((await once(plain, 'data'))[0])).toBe(`data: ${word}\n\n`);
  }
  response.destroy();
  await expect.poll(() => emitter.listenerCount('x')).toBe(0);
});

test('streams end whole, and give their compressor back', { tags: 'slow' }, async () => {
  async function* pieces() {
    yield* [WORDS, '', WORDS];
  }
  const headers = { 'content-type': 'application/x-ndjson', 'content-length': Buffer.byteLength(WORDS) * 2 };
  const { open, request } = await compressing(() => respond(200, pieces(), headers));
  for (let round = 0; round < 30; round++)
    await times(20, () => request('/', { method: round % 2 ? 'HEAD' : 'GET', headers: GZIP }));
  const response = await read(await open('/', { headers: GZIP }));
  expect([response.headers['content-encoding'], decoded(response)]).toEqual(['gzip', WORDS + WORDS]);
});

test('a stream that falls short of its declared length does not look whole', async () => {
  const stderr = capture();
  const { get } = await compressing(() =>
    respond(200, Readable.from([WORDS]), { 'content-type': 'text/plain', 'content-length': 9000 }),
  );
  await expect(get('/', GZIP)).rejects.toThrow();
  expect(stderr()).toContain('Content-Length');
});

test('an event stream that is silent at first still opens', async () => {
  const source = new PassThrough();
  const { open } = await compressing(() => respond(200, source, { 'content-type': 'text/event-stream' }));
  const response = await open('/', { headers: GZIP });
  source.end('data: late\n\n');
  expect(decoded(await read(response))).toBe(':\n\ndata: late\n\n');
});

test.each(['gzip', 'br'])('a web Response that is silent at first opens too, with %s', async (coding) => {
  const source = new PassThrough();
  const { open } = await compressing(
    () => new Response(Readable.toWeb(source), { headers: { 'content-type': 'text/html' } }),
  );
  const response = await open('/', { headers: { 'accept-encoding': coding } });
  source.end('late');
  expect(decoded(await read(response))).toBe('late');
});

test.each([
  ['font/ttf', 'gzip'],
  ['font/otf', 'gzip'],
  ['application/x-font-ttf', 'gzip'],
  ['application/vnd.ms-fontobject', 'gzip'],
  ['image/x-icon', 'gzip'],
  ['image/vnd.microsoft.icon', 'gzip'],
  ['image/bmp', 'gzip'],
  ['font/woff2', undefined],
])('%s is compressed with %s', async (type, coding) => {
  const { get } = await compressing(() => text(WORDS, 200, { 'content-type': type }));
  expect((await get('/', GZIP)).headers['content-encoding']).toBe(coding);
});
