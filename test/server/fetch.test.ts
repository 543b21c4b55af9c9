// @module-tag once
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request as send } from 'node:http';
import zlib from 'node:zlib';
import { createTRPCClient, httpBatchLink } from '@trpc/client';
import { initTRPC } from '@trpc/server';
import { fetchRequestHandler } from '@trpc/server/adapters/fetch';
import { Hono } from 'hono';
import { setCookie } from 'hono/cookie';
import { streamSSE } from 'hono/streaming';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { fetchHandler, respond, text } from '../../dist/index.js';
import { capture, connect, head, serve, sha256, times } from '../support/http.js';

const mounted = (answer, options = {}) => serve((server) => server.context('/', options, fetchHandler(answer)));

test('an upstream answer keeps its cookies, and loses its hop-by-hop headers', async () => {
  const large = randomBytes(3_000_000);
  const headers = { 'set-cookie': ['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2'], te: 'x', 'x-name': 'José' };
  const upstream = await serve((server) => server.get('/', () => respond(201, large, headers)));
  const { get } = await serve((server) => {
    server.get('/', () => fetch(upstream.url));
    server.get('/named', () => new Response('', { headers: { connection: 'X-Hop', 'x-hop': '1' } }));
    server.get('/json', () => Response.json([1]));
  });
  const response = await get('/');
  expect([response.status, sha256(response.bytes), response.headers.te]).toEqual([201, sha256(large), undefined]);
  expect(response.headers).toMatchObject({
    'set-cookie': headers['set-cookie'],
    'x-name': Buffer.from('José').toString('latin1'),
  });
  expect([(await get('/named')).headers['x-hop'], (await get('/json')).headers['content-length']]).toEqual([
    undefined,
    '3',
  ]);
});

const ENCODERS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  br: zlib.brotliCompressSync,
  ...(zlib.zstdCompressSync && { zstd: zlib.zstdCompressSync }),
};

const TEXTS = [
  JSON.stringify({ words: 'word '.repeat(500) }),
  '[]',
  'ok',
  '3',
  '35.20',
  '7 items that are listed at some length',
];

test.each(Object.keys(ENCODERS).flatMap((coding) => TEXTS.map((plain) => [coding, plain])))(
  'the headers match the bytes, whether or not fetch has decoded %s (%#)',
  async (coding, plain) => {
    const [encoded, headers] = [ENCODERS[coding](plain), { 'content-encoding': coding, etag: '"1"' }];
    const upstream = await serve((server) => server.get('/', () => respond(200, encoded, headers)));
    const { get } = await serve((server) => {
      server.get('/direct', () => fetch(upstream.url));
      server.get('/copied', () => fetch(upstream.url).then((response) => new Response(response.body, response)));
      server.get('/own', () => new Response(encoded, { headers }));
    });
    expect(await get('/own')).toMatchObject({ bytes: encoded, headers });
    for (const path of ['/direct', '/copied']) {
      const { bytes, headers: got } = await get(path);
      const expected =
        coding === 'zstd' && got['content-encoding']
          ? [encoded, '"1"', coding]
          : [Buffer.from(plain), 'W/"1"', undefined];
      expect([bytes, got.etag, got['content-encoding']]).toEqual(expected);
    }
  },
);

test.each(['text/plain', 'text/event-stream'])('a control character in a header of %s is a 500', async (type) => {
  const stderr = capture();
  const headers = { 'content-type': type, 'x-room': 'a\x01b' };
  const { status } = await mounted(() => new Response(new ReadableStream(), { headers }));
  expect([await status('/'), stderr()]).toEqual([500, expect.stringContaining('"x-room"')]);
});

test('a method in lower case is not passed on as the one that a guard covers', async () => {
  const filters = [(req, next) => next(req.with({ method: req.headers.get('x-method') }))];
  const { status } = await mounted((request) => new Response(request.method), { filters });
  expect([await status('/', { 'x-method': 'delete' }), await status('/', { 'x-method': 'DELETE' })]).toEqual([
    501, 200,
  ]);
});

test('an encoded slash stays one when a filter has adapted the path', async () => {
  const filters = [(req, next) => next(req.with({ path: req.path.slice('/en'.length) }))];
  const { get } = await mounted((request) => new Response(new URL(request.url).pathname), { filters });
  expect((await get('/en/a%2Fb')).text).toBe('/a%2Fb');
});

test('a Response that was read already is named', async () => {
  const [stderr, shared] = [capture(), new Response('once')];
  const { status } = await serve((server) => server.get('/', () => shared));
  expect([await status('/'), await status('/'), stderr()]).toEqual([
    200,
    500,
    expect.stringContaining('already been read'),
  ]);
});

test('bodies stream both ways', async () => {
  const { url } = await mounted((request) => new Response(request.body));
  const upload = send(url, { method: 'POST' }).on('error', () => {});
  upload.write('first');
  const [response] = await once(upload, 'response');
  expect(String((await once(response, 'data'))[0])).toBe('first');
  upload.end('second');
  expect(String((await once(response, 'data'))[0])).toBe('second');
});

test('a client that leaves aborts the request and cancels the body', { tags: 'slow' }, async () => {
  const seen = [];
  const { open } = await mounted(({ signal }) => {
    signal.addEventListener('abort', () => seen.push('abort'));
    return new Response(
      new ReadableStream({ start: (out) => out.enqueue(Buffer.from('x')), cancel: () => seen.push('cancel') }),
    );
  });
  (await open('/')).destroy();
  await expect.poll(() => seen.sort()).toEqual(['abort', 'cancel']);
});

test('the function sees the path that the guards saw', async () => {
  const { get, server } = await mounted((request) => new Response(request.url));
  server.get('/admin', () => text('guarded'));
  const seenAs = async (path) => (await get(path, { host: 'site.test' })).text.replace('http://site.test', '');
  expect(await seenAs('/a/..\\admin')).toBe('/a/..%5Cadmin');
  expect(await seenAs('//other.test/a/../%62%2F%252F%3F%C3%A9?x=%20+')).toMatch(
    /^\/+other.test\/b%2F%252F%3F%C3%A9\?x=%20\+$/,
  );
  expect((await get('/', { host: 'site.test/admin?' })).status).toBe(400);
});

test('Hono runs, with cookies, events and the body limit', async () => {
  capture();
  const app = new Hono().basePath('/api').onError((_, c) => c.text('failed', 500));
  app.post('/:id', async (c) => {
    for (const name of 'ab') setCookie(c, name, '1');
    return c.json({ id: c.req.param('id'), body: await c.req.json() });
  });
  app.get('/events', (c) => streamSSE(c, (stream) => stream.writeSSE({ data: 'hello' })));
  const { post, get } = await mounted(app.fetch, { bodyLimit: 20 });
  const response = await post('/api/a%20b', '[1]');
  expect([response.json(), response.headers['set-cookie'].length]).toEqual([{ id: 'a b', body: [1] }, 2]);
  expect((await get('/api/events')).text).toContain('data: hello\n\n');
  expect((await post('/api/1', 'x'.repeat(21), { 'transfer-encoding': 'chunked' })).status).toBe(413);
});

test('tRPC runs, in batches', async () => {
  const { router, procedure } = initTRPC.create();
  const doubling = procedure.input(z.number());
  const routes = router({
    read: doubling.query(({ input }) => input * 2),
    write: doubling.mutation(({ input }) => input * 2),
  });
  const { url } = await mounted((req) => fetchRequestHandler({ endpoint: '/trpc', req, router: routes }));
  const client = createTRPCClient({ links: [httpBatchLink({ url: `${url}/trpc` })] });
  expect(await Promise.all([client.read.query(1), client.read.query(2), client.write.mutate(3)])).toEqual([2, 4, 6]);
  await expect(client.read.query('x')).rejects.toMatchObject({ data: { httpStatus: 400 } });
});

test('every kind of copy of the Request carries its headers, its body and its abort', async () => {
  const COPIERS = [
    (request) => request,
    (request) => new Request(request),
    (request) => new Request(request, { redirect: 'manual' }),
    (request) => new Request('http://other.test/', request),
    (request) => new Request(new Request(request)),
    (request) => request.clone(),
    (request) => new Request(request.clone()),
  ];
  const seen = [];
  const { port } = await mounted(async (request) => {
    const copy = COPIERS[request.headers.get('copier')](request);
    const one = { request, copy, followers: [copy.signal, AbortSignal.any([copy.signal])] };
    seen.push(Object.assign(one, { content: [copy instanceof Request, copy.headers.get('host'), await copy.text()] }));
    return new Promise(() => {});
  });
  const connections = await times(COPIERS.length, () => connect(port));
  for (const [index, { send }] of connections.entries())
    send(`${head('POST /', `Copier: ${index}`, 'Content-Length: 2')}ab`);
  await expect.poll(() => seen.map(({ content }) => content)).toEqual(COPIERS.map(() => [true, 'test', 'ab']));
  const followers = seen.flatMap((one) => one.followers);
  expect(followers.filter(({ aborted }) => aborted)).toEqual([]);
  for (const { socket } of connections) socket.resetAndDestroy();
  await expect.poll(() => followers.map(({ reason }) => reason?.name)).toEqual(followers.map(() => 'AbortError'));
  expect(seen.map(({ request }) => new Request(request, { body: '' }).signal.aborted)).toEqual(COPIERS.map(() => true));
});
