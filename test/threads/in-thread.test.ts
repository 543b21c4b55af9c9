import { writeFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createServer, fixed, inThread } from '../../dist/index.js';
import { threadsPerWorker } from '../../dist/threads/pool.js';
import { folder, isLinux } from '../support/files.js';
import { capture, serve, times } from '../support/http.js';
import { LIBRARY } from '../support/processes.js';

function threadHandler(body, options) {
  const source = `
    import { existsSync } from 'node:fs';
    import { getPriority } from 'node:os';
    import { isMainThread } from 'node:worker_threads';
    import { HttpError, json, respond } from '${LIBRARY}';
    const spinUntil = (file) => { while (!existsSync(file)); };
    export default async (req) => { ${body} };`;
  return inThread(join(folder({ 'handler.mjs': source }), 'handler.mjs'), options);
}

test('the handler gets the request on another thread, at lower priority', async () => {
  const handler = threadHandler(`return json({ isMainThread, priority: getPriority(),
    seen: [req.method, req.path, req.params.id, req.query.get('q'), req.headers.get('x-a'), req.principal.name, await req.text()] }, 201, { 'X-B': 'c' });`);
  const authenticator = () => ({ outcome: 'success', principal: { name: 'p', realm: 'r', roles: [] } });
  const { post } = await serve((server) => server.post('/t/:id', { authenticator }, handler));
  const response = await post('/t/7?q=1', 'body', { 'x-a': 'a' });
  expect(response).toMatchObject({ status: 201, headers: { 'x-b': 'c' } });
  expect(response.json()).toEqual({
    isMainThread: false,
    priority: isLinux ? Math.min(19, getPriority() + 10) : getPriority(),
    seen: ['POST', '/t/7', '7', '1', 'a', 'p', 'body'],
  });
});

test("the thread sees the request's id, and the client behind a proxy however that writes it", async () => {
  const handler = threadHandler('return json([req.id, req.remoteAddress]);');
  const { get } = await serve((server) => server.get('/', handler), { trustProxy: ['127.0.0.1'] });
  expect((await get('/', { 'x-request-id': 'r-1', 'x-forwarded-for': '::ffff:a00:9' })).json()).toEqual([
    'r-1',
    '10.0.0.9',
  ]);
});

test('a crashed thread fails only its own request', async () => {
  capture();
  const handler = threadHandler(`
    if (req.path === '/crash') process.exit(1);
    if (req.path === '/refuse') throw new HttpError(422);
    return req.path === '/none' ? null : respond(200, new Blob(['ok']).stream());`);
  const { status } = await serve((server) => server.context('/', handler));
  const statuses = await Promise.all(['/a', '/crash', '/b', '/refuse', '/none', '/c'].map((path) => status(path)));
  expect(statuses).toEqual([200, 500, 200, 422, 404, 200]);
});

test('busy threads leave the event loop free, and a full queue is 503', async () => {
  const gate = join(folder(), 'gate');
  const server = createServer();
  server.get('/spin', threadHandler(`spinUntil(${JSON.stringify(gate)}); return json(1);`));
  server.get('/open', fixed(200));
  const admitted = times(threadsPerWorker() + 256, async () => (await server.inject({ url: '/spin' })).status);
  const refused = await server.inject({ url: '/spin' });
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '1']);
  expect((await server.inject({ url: '/open' })).status).toBe(200);
  writeFileSync(gate, '');
  expect(new Set(await admitted)).toEqual(new Set([200]));
});

test('a missing module is named at registration', () => {
  expect(() => inThread('missing.js')).toThrow(/missing.js does not exist/);
});

test('requests that wait behind crashed or stuck threads are still served', { tags: 'slow' }, async () => {
  capture();
  const body = "if (req.path === '/crash') process.exit(1); if (req.path === '/stuck') for (;;); return json(1);";
  const server = createServer();
  server.context('/', threadHandler(body));
  server.get('/stuck', threadHandler(body, { timeoutMs: 2000 }));
  for (const url of ['/crash', '/stuck']) {
    const failing = times(threadsPerWorker(), async () => (await server.inject({ url })).status);
    expect([(await server.inject({ url: '/fine' })).status, ...new Set(await failing)]).toEqual([200, 500]);
  }
});

test.each([
  ['a throw', "setTimeout(() => { throw new Error('stray'); }, 100);"],
  ['a rejection', "setTimeout(() => Promise.reject(new Error('stray')), 100);"],
])('%s from a timer fails its own request if that is unanswered, and never another', async (_, stray) => {
  capture();
  const server = createServer();
  server.context(
    '/',
    threadHandler(`if (req.path !== '/innocent') { ${stray} }
      if (req.path !== '/finished') await new Promise((resolve) => setTimeout(resolve, 600));
      return json(1);`),
  );
  const all = (url) => times(threadsPerWorker(), async () => (await server.inject({ url })).status);
  const outcomes = [await all('/finished'), await all('/innocent'), await all('/waiting')];
  expect(outcomes.map((statuses) => [...new Set(statuses)])).toEqual([[200], [200], [500]]);
});
