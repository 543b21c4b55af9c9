import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { fixed, json, respond, text } from '../../dist/index.js';
import { connect, head, raw, serve } from '../support/http.js';

const describeRequest = (req) => ({
  url: req.url,
  query: [...req.query],
  accept: req.headers.get('Accept'),
  cookie: req.headers.get('cookie'),
  authorization: req.headers.get('authorization'),
  empty: req.headers.get('x-empty'),
  names: [...req.headers].map(([name]) => name),
  address: req.remoteAddress,
  secure: req.secure,
});

test.each([
  ['at once', (req) => json(describeRequest(req))],
  ['after an await', (req) => sleep(20).then(() => json(describeRequest(req)))],
])('the request reads the same %s, with repeated headers joined', async (_, handler) => {
  const { port } = await serve((server) => server.get('/', handler));
  const lines = [
    'Accept: a',
    'accept: b',
    'Cookie: c=1',
    'Cookie: d=2',
    'Authorization: 1',
    'Authorization: 2',
    'X-Empty:',
  ];
  const response = await raw(port, head('GET /?a=1+2&a=%C3%A9', ...lines, 'Connection: close'));
  expect(JSON.parse(Buffer.from(response.split('\r\n\r\n')[1], 'latin1'))).toEqual({
    url: '/?a=1+2&a=%C3%A9',
    query: [
      ['a', '1 2'],
      ['a', 'é'],
    ],
    accept: 'a, b',
    cookie: 'c=1; d=2',
    authorization: '1',
    empty: null,
    names: ['host', 'accept', 'accept', 'cookie', 'cookie', 'authorization', 'authorization', 'connection'],
    address: '127.0.0.1',
    secure: false,
  });
});

test('a request outlives its response, unless it was answered without a promise', async () => {
  const kept = [];
  const { get, server: served } = await serve((server) => {
    server.get('/async', async (req) => kept.push(req) && text(''));
    server.get('/sync', (req) => kept.push(req) && text(''));
  });
  await get('/async');
  await get('/sync');
  expect(describeRequest(kept[0])).toMatchObject({ url: '/async', query: [], address: '127.0.0.1' });
  expect(kept[1].path).toBe('/sync');
  await served.inject({ url: '/sync' });
  for (const req of kept.slice(1)) {
    expect(() => req.headers.get('host')).toThrow(expect.objectContaining({ code: 'TURNPIKE_REQUEST_EXPIRED' }));
  }
});

test('HEAD, 204 and 304 send no body, and the engine does not name itself', async () => {
  const { port } = await serve((server) => {
    server.get('/text', fixed(200, 'héllo', { 'Content-Length': 99 }));
    server.get('/large', fixed(200, Buffer.alloc(100_000)));
    server.get('/:status', (req) => respond(Number(req.params.status), 'ignored'));
  });
  const requests = [head('HEAD /text'), head('HEAD /large'), head('GET /204'), head('GET /304', 'Connection: close')];
  const answers = (await raw(port, requests.join(''))).split('\r\n\r\n');
  expect(answers.map((answer) => [answer.slice(0, 12), answer.match(/content-length: \d+/gi)])).toEqual([
    ['HTTP/1.1 200', ['Content-Length: 6']],
    ['HTTP/1.1 200', ['Content-Length: 100000']],
    ['HTTP/1.1 204', null],
    ['HTTP/1.1 304', null],
    ['', null],
  ]);
  expect(answers.join()).not.toMatch(/uWebSockets/i);
});

test.each([
  ['POST', 'Content-Length: 2', 'Content-Length: 3'],
  ['GET', 'Content-Length: 0', 'Content-Length: 40'],
  ['POST', 'Content-Length:'],
  ['POST', 'Content-Length:', 'Content-Length: 40'],
  ['POST', 'Content-Length: +2'],
  ['POST', 'Transfer-Encoding: gzip'],
  ['POST', 'Transfer-Encoding: gzip, chunked'],
  ['POST', 'Transfer-Encoding: chunked', 'Transfer-Encoding: identity'],
  ['POST', 'Transfer-Encoding: chunked', 'Content-Length: 2'],
])('%s with %s %s is refused, and nothing behind it runs', async (method, ...headers) => {
  const seen = [];
  const { port } = await serve((server) => server.context('/', (req) => seen.push(req.path) && text('')));
  expect(await raw(port, head(`${method} /`, ...headers))).toMatch(/^HTTP\/1.1 400/);
  expect(await raw(port, head(`${method} /`, ...headers) + head('GET /smuggled'))).not.toContain('200 OK');
  expect(seen).toEqual([]);
});

test('the head may be 32 KB, with 98 headers', async () => {
  const { status, port } = await serve((server) => server.get('/', fixed(200)));
  expect(await status('/', { cookie: 'x'.repeat(32_000) })).toBe(200);
  expect(await status('/', { cookie: 'x'.repeat(33_000) })).toBe(431);
  const withHeaders = (count) => raw(port, head('GET /', 'Connection: close', ...Array(count - 2).fill('A: b')));
  expect(await withHeaders(98)).toMatch(/^HTTP\/1.1 200/);
  expect(await withHeaders(99)).toMatch(/^HTTP\/1.1 431/);
});

test('a request may arrive a byte at a time', async () => {
  const { port } = await serve((server) => server.post('/', async (req) => text(await req.text())));
  const connection = await connect(port);
  for (const byte of `${head('POST /', 'Transfer-Encoding: chunked')}2\r\nab\r\n1\r\nc\r\n0\r\n\r\n`) {
    connection.send(byte);
    await sleep(1);
  }
  await expect.poll(() => connection.received).toMatch(/200 OK.*\r\n\r\nabc$/s);
});

test.each([
  ['GET', 200, 'x'],
  ['GET', 200, 'x'.repeat(100_000)],
  ['GET', 204, null],
  ['HEAD', 200, 'x'],
])('Connection: close on a %s %i really closes (%#)', async (method, status, body) => {
  const { port } = await serve((server) => server.get('/', fixed(status, body, { Connection: 'close' })));
  const connection = await connect(port);
  connection.send(head(`${method} /`));
  await connection.until('\r\n\r\n');
  await sleep(100);
  connection.send(head(`${method} /`));
  const [responseHead, ...rest] = (await connection.closed).split('\r\n\r\n');
  expect([responseHead.match(/^(connection|date): /gim).length, rest]).toEqual([
    2,
    [method === 'GET' ? (body ?? '') : ''],
  ]);
});

test('pipelined requests that need no I/O are answered in order', async () => {
  const { port } = await serve((server) => server.get('/:n', async (req) => text(`<${req.params.n}>`)));
  const numbers = Array.from({ length: 50 }, (_, index) => `${index}`);
  const requests = numbers.map((number) => head(`GET /${number}`)).join('') + head('GET /end', 'Connection: close');
  expect((await raw(port, requests)).match(/(?<=<)\d+/g)).toEqual(numbers);
});

test.each([
  ['at once', (req) => json([req.headers.get('user-agent'), req.headers.get('x-name')])],
  ['after an await', (req) => sleep(5).then(() => json([req.headers.get('user-agent'), req.headers.get('x-name')]))],
])('a header in UTF-8 or in Latin-1 reads the same %s', async (_, handler) => {
  const { get } = await serve((server) => server.get('/', handler));
  for (const value of ['José x', Buffer.from('José x').toString('latin1')]) {
    expect((await get('/', { 'user-agent': value, 'x-name': value })).json()).toEqual(['José x', 'José x']);
  }
});

test('response headers go out as UTF-8, whatever the body', async () => {
  const headers = { 'Content-Disposition': 'attachment; filename="é€.txt"', 'X-Name': 'é' };
  const bodies = [
    () => 'é',
    () => Buffer.from('x'),
    () => null,
    () => new Blob(['x']).stream(),
    () => 'x'.repeat(300_000),
  ];
  const { request } = await serve((server) =>
    server.get('/:n', (req) => respond(200, bodies[req.params.n](), headers)),
  );
  for (const method of ['GET', 'HEAD']) {
    for (const index of bodies.keys()) {
      const seen = (await request(`/${index}`, { method })).headers;
      const decoded = ['content-disposition', 'x-name'].map((name) => Buffer.from(seen[name], 'latin1').toString());
      expect(decoded, `${method} ${index}`).toEqual(Object.values(headers));
    }
  }
});

test('a 205 has no content, and a Trailer header does no harm', async () => {
  const { get } = await serve((server) =>
    server.get('/:status', (req) => text('x', Number(req.params.status), { trailer: 'a' })),
  );
  expect(await get('/205')).toMatchObject({ status: 205, text: '', headers: { 'content-length': '0' } });
  expect(await get('/200')).toMatchObject({ status: 200, text: 'x' });
});
