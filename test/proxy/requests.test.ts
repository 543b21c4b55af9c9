// @module-tag once
import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { adaptRequest, proxy, respond } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { basic, connect, head, raw, read, serve, sha256 } from '../support/http.js';
import { startTurnpike, turnpike } from '../support/processes.js';
import { proxyTo, startUpstream } from '../support/upstreams.js';
import { quickHash, userFile } from '../support/users.js';

const refusing = { authenticator: () => ({ outcome: 'failure' }) };

test.each([
  ['/a%2Fb?x=%2B+&y', '/a%2Fb?x=%2B+&y'],
  ['/%40a%3b%c3%A9/', '/%40a%3b%c3%A9/'],
  ['/x/../admin', '/admin'],
  ['/x/%2E%2e/./a%20b/.', '/a%20b/'],
  ['//admin', '/admin'],
  ['/a\\b#c?d#e', '/a%5Cb%23c?d%23e'],
])('%s reaches the upstream as %s, also behind a prefix', async (sent, received) => {
  const { url } = await startUpstream();
  expect((await (await proxyTo(url)).get(sent)).json().url).toBe(received);
  const stripping = await proxyTo(`${url}/v1/`, { stripPrefix: true }, '/:shop/old');
  expect((await stripping.get(`/caf%C3%A9//old${sent}`)).json()).toMatchObject({
    url: `/v1${received}`,
    headers: { 'x-forwarded-prefix': '/caf%C3%A9/old' },
  });
});

test('no path that an upstream could read as a guarded one gets round that guard', async () => {
  const upstream = await startUpstream();
  const { server, status } = await proxyTo(upstream.url);
  server.group('/admin', refusing);
  server.get('/report', refusing, () => null);
  server.context('/api/:shopId/adminUsers', refusing, () => null);
  server.get('/sums/', refusing, () => null);
  for (const path of [
    '/x/../admin',
    '//admin',
    '/admin%2Fx',
    '/admin\\x',
    '/admin%5cx',
    '/admin;a/x',
    '/ADMIN/x',
    '/report/',
    '/%2Fadmin',
    '/report%2F%2F',
    '/api/7/adminusers/1',
    '/API/7/ADMINUSERS',
    '/sums',
  ])
    expect(await status(path), path).toBe(403);
  for (const path of ['/x/..%2Fadmin', '/x/..\\admin', '/x/..;/admin']) expect(await status(path), path).toBe(400);
  expect([upstream.seen, await status('/Open;a/x/')]).toEqual([['GET /Open;a/x/'], 200]);
});

test('what a filter has changed is what is sent', async () => {
  const changes = {
    method: 'PUT',
    path: '/old/é 100%?',
    query: 'a=1',
    headers: { 'X-User': 'pat', 'content-length': 1 },
  };
  const filters = [adaptRequest((req) => req.with(changes))];
  const { post } = await proxyTo((await startUpstream()).url, { stripPrefix: true }, '/old', { filters });
  expect((await post('/old/x', 'abc', { connection: 'x-user', 'x-user': 'pat' })).json()).toMatchObject({
    method: 'PUT',
    url: '/%C3%A9%20100%25%3F?a=1',
    headers: { 'x-user': 'pat', 'content-length': '3' },
    body: 'abc',
  });
});

test.each([false, true])(
  'forged and hop-by-hop headers are dropped, and never ours (keepHost: %s)',
  async (keepHost) => {
    const upstream = await startUpstream();
    const forged = [
      'x-forwarded-for',
      'X-Forwarded-Port',
      'x_forwarded_for',
      'forwarded',
      'x-real-ip',
      'x-request-id',
      'te',
      'x-hop',
    ];
    const response = await (await proxyTo(upstream.url, { keepHost })).get('/', {
      ...Object.fromEntries(forged.map((name) => [name, 'forged'])),
      connection: 'X-Hop, X-Forwarded-For, x-request-id, host',
      host: 'shop.example',
      traceparent: 'kept',
    });
    expect(response.json().headers).toEqual({
      host: keepHost ? 'shop.example' : `127.0.0.1:${upstream.port}`,
      connection: 'keep-alive',
      traceparent: 'kept',
      via: '1.1 turnpike',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': 'shop.example',
      'x-forwarded-proto': 'http',
      'x-request-id': expect.stringMatching(/^\w+-\w+$/),
    });
  },
);

test("behind a trusted proxy, that one's client and request id go on", async () => {
  const { url } = await startUpstream();
  const { get } = await serve((server) => server.context('/', proxy(url)), { trustProxy: ['127.0.0.1'] });
  const headers = { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-proto': 'https', 'x-request-id': 'r1' };
  expect((await get('/', headers)).json().headers).toMatchObject(headers);
});

test.each([0, 5, 300_000])('a body of %i bytes arrives whole, also after a filter has read it', async (size) => {
  const { url, seen } = await startUpstream();
  const body = Buffer.concat([Buffer.from(head('GET /inner')), randomBytes(size)]).subarray(0, size);
  for (const filters of [[], [async (req, next) => (await req.bytes()) && next()]]) {
    const { request } = await proxyTo(url, {}, '/', { filters });
    for (const headers of [{ 'content-length': size }, { 'transfer-encoding': 'chunked' }])
      for (const method of ['POST', 'GET'])
        expect(sha256(Buffer.from((await request('/', { method, headers, body })).json().body, 'latin1'))).toBe(
          sha256(body),
        );
  }
  expect(seen).toHaveLength(8);
});

test('a body over the limit gets 413, and never looks whole to the upstream', async () => {
  const outcomes = [];
  const { url, seen } = await startUpstream((req) => req.resume().on('close', () => outcomes.push(req.complete)));
  const { post, port } = await proxyTo(url, {}, '/', { bodyLimit: 1_000_000 });
  const client = await connect(port);
  client.send(`${head('POST /', 'Transfer-Encoding: chunked')}1\r\nx\r\n`);
  await expect.poll(() => seen).toEqual(['POST /']);
  client.send(`${(1_000_000).toString(16)}\r\n${'x'.repeat(1_000_000)}\r\n0\r\n\r\n`);
  await expect.poll(() => outcomes).toEqual([false]);
  expect((await post('/', Buffer.alloc(3_000_000), { 'transfer-encoding': 'chunked' })).status).toBe(413);
  expect(outcomes).not.toContain(true);
});

describe.each(['sized', 'chunked'])('large %s answers that cross in the proxy arrive whole', (framing) => {
  async function keepingEveryChunk({ body }) {
    const chunks = [];
    for await (const chunk of body) chunks.push(chunk);
    return respond(200, Buffer.concat(chunks));
  }

  test.each([
    ['with no filter', (response) => response],
    ['through a filter that keeps every chunk', keepingEveryChunk],
  ])('%s', async (_, change) => {
    const contents = Array.from({ length: 6 }, () => randomBytes(1_500_000));
    const upstream = await startUpstream((req, res) => {
      const content = contents[req.url.slice(1)];
      if (framing === 'sized') res.setHeader('content-length', content.length);
      for (let at = 0; at < content.length; at += 9001) res.write(content.subarray(at, at + 9001));
      res.end();
    });
    const { get } = await proxyTo(upstream.url, {}, '/', { filters: [async (_, next) => change(await next())] });
    const answers = await Promise.all(contents.map((_, index) => get(`/${index}`)));
    expect(answers.map(({ bytes }) => sha256(bytes))).toEqual(contents.map(sha256));
  });
});

test('answers pass on unchanged', async () => {
  const [packed, large] = [gzipSync('hello'), randomBytes(2_000_000)];
  const ANSWERS = {
    '/packed': (res) =>
      res
        .writeHead(201, { 'content-encoding': 'gzip', 'set-cookie': ['a=1', 'b=2'], connection: 'x-hop', 'x-hop': 1 })
        .end(packed),
    '/same': (res) => res.writeHead(304, { 'content-length': 5, etag: '"a"' }).end(),
    '/unasked': (res) => res.writeContinue(() => res.end('after')),
    '/wide': (res) => res.writeHead(200, { wide: 'x'.repeat(60_000) }).end('body'),
    '/large': (res) => res.setHeader('content-length', large.length).end(large),
  };
  const { get, request } = await proxyTo((await startUpstream((req, res) => ANSWERS[req.url](res))).url);
  const first = await get('/packed');
  expect(first).toMatchObject({
    status: 201,
    bytes: packed,
    headers: { 'content-encoding': 'gzip', 'set-cookie': ['a=1', 'b=2'] },
  });
  expect(first.headers).not.toHaveProperty('x-hop');
  expect(await get('/same')).toMatchObject({ status: 304, text: '', headers: { etag: '"a"', 'content-length': '5' } });
  expect((await get('/unasked')).text).toBe('after');
  expect(await request('/wide', { maxHeaderSize: 100_000 })).toMatchObject({
    text: 'body',
    headers: { wide: 'x'.repeat(60_000) },
  });
  expect(sha256((await get('/large')).bytes)).toBe(sha256(large));
  expect((await request('/large', { method: 'HEAD' })).headers['content-length']).toBe('2000000');
  expect((await request('/packed', { method: 'HEAD' })).headers).not.toHaveProperty('content-length');
});

test.each([
  ['UPSTREAM/v1/next?a=b', 'http://shop.example/old/next?a=b'],
  ['/v1/next', '/old/next'],
  ['/v1', '/old/'],
  ['/v1/old/next', '/old/next'],
  ['http://shop.example/v1/next', 'http://shop.example/old/next'],
  ['UPSTREAM//evil.example', 'http://shop.example/evil.example'],
  ['https://other.example/v1/next', 'https://other.example/v1/next'],
  ['next', 'next'],
])('a redirect to %s becomes %s', async (location, expected) => {
  const { url } = await startUpstream((_, res) =>
    res.writeHead(302, { location: location.replace('UPSTREAM', url) }).end(),
  );
  const { get } = await proxyTo(`${url}/v1`, { stripPrefix: true }, '/old');
  expect((await get('/old', { host: 'shop.example' })).headers.location).toBe(expected);
});

test("an event stream's head and each event arrive before the next is written", async () => {
  let stream = null;
  const { url } = await startUpstream((_, res) => {
    stream = res.writeHead(200, { 'content-type': 'text/event-stream' });
    res.flushHeaders();
  });
  const response = await (await proxyTo(url)).open('/');
  let received = '';
  response.on('data', (chunk) => {
    received += chunk;
  });
  for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
    stream.write(event);
    await expect.poll(() => received).toContain(event);
  }
  stream.end();
  expect((await read(response)).status).toBe(200);
});

test('Max-Forwards is counted down, and ends here at 0', async () => {
  const { port } = await proxyTo((await startUpstream()).url);
  const ask = (hops) => raw(port, head('OPTIONS /', `Max-Forwards: ${hops}`, 'Connection: close'));
  expect([await ask(1), await ask(0)]).toEqual([
    expect.stringContaining('"max-forwards":"0"'),
    expect.stringMatching(/^HTTP\/1.1 204/),
  ]);
});

test.each([['127.0.0.1:3000'], ['ftp://a'], ['http://pat:secret@a'], ['http://a/?b'], [[]]])(
  'the upstream %j is refused',
  (given) => {
    expect(() => proxy(given)).toThrow(/^proxy: (?!.*secret)/);
  },
);

test('--proxy stands beside a folder, behind its login', { tags: 'cluster' }, async () => {
  const { url } = await startUpstream();
  const flags = ['--spa', '--proxy', `/api=${url}`, '--users', userFile(`pat:${quickHash('right')}\n`), '-w', '1'];
  const { get, status } = await startTurnpike([folder({ 'index.html': 'page' }), ...flags]);
  const login = basic('pat', 'right');
  expect([(await get('/api/a?b', login)).json().url, (await get('/other', login)).text]).toEqual(['/api/a?b', 'page']);
  expect(await status('/api/a')).toBe(401);
  expect((await turnpike(['--proxy', '/api=localhost'])).stderr).toMatch(/--proxy.*an upstream is a URL/);
});

test('a header that a filter has set goes on, and no spelling of the client stands beside it', async () => {
  const headers = { 'X-Forwarded-User': 'pat', 'X-User': 'pat' };
  const { url } = await startUpstream();
  const { get } = await proxyTo(url, {}, '/', { filters: [(req, next) => next(req.with({ headers }))] });
  const received = (await get('/', { X_User: 'root', 'X-Forwarded_User': 'root' })).json().headers;
  expect(Object.entries(received).filter(([name]) => name.endsWith('user'))).toEqual([
    ['x-forwarded-user', 'pat'],
    ['x-user', 'pat'],
  ]);
});

test('cookies that came as several lines, as over HTTP/2, go on as one', async () => {
  const { url } = await startUpstream((req, res) => res.end(JSON.stringify(req.headersDistinct.cookie)));
  const { port } = await proxyTo(url);
  expect(await raw(port, head('GET /', 'Cookie: a=1', 'Cookie: b=2', 'Connection: close'))).toContain('["a=1; b=2"]');
});
