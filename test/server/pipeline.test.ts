// @module-tag once
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import {
  adaptRequest,
  afterHandler,
  attribute,
  beforeHandler,
  createServer,
  fixed,
  HttpError,
  json,
  respond,
  text,
} from '../../dist/index.js';
import { capture, serve } from '../support/http.js';

const byRoles = (req) =>
  req.headers.has('x-roles')
    ? { outcome: 'success', principal: { name: 'p', realm: 'r', roles: req.headers.get('x-roles').split(',') } }
    : { outcome: 'retry', challenge: ['One', 'Two'] };

test('the order is server, group and route filters, authenticator, handler', async () => {
  const steps = [];
  const step = (name) => async (_, next) => {
    steps.push(name);
    const response = await next();
    steps.push(`/${name}`);
    return response;
  };
  const { server, get } = await serve((root) => {
    const authenticator = (req) => steps.push('auth') && byRoles(req);
    const group = root.group('/g', { filters: [step('group')], authenticator });
    group.get('/r', { filters: [step('route')] }, () => steps.push('handler') && text(''));
    root.filter(step('first'));
  });
  await get('/g/r');
  server.filter(step('late'));
  steps.length = 0;
  await get('/g/r', { 'x-roles': 'A' });
  expect(steps.join(' ')).toBe('first late group route auth handler /route /group /late /first');
});

test('filters see every refusal on the way out, and a throw tells the client nothing', async () => {
  const stderr = capture();
  const { get, post } = await serve((server) => {
    server.filter(afterHandler((_, response) => response.with({ headers: { 'x-seen': response.status } })));
    server.get('/guarded', { authenticator: byRoles }, fixed(200));
    server.get('/null', () => null);
    server.get('/throw', () => JSON.parse('secret'));
    server.get('/reject', () => Promise.reject(undefined));
    server.get('/nothing', () => {});
    server.get('/plain', () => ({ a: 1 }));
    server.get('/teapot', () => Promise.reject(new HttpError(418, 'short', { headers: { 'X-A': 'b' } })));
    server.get('/filter', { filters: [() => JSON.parse('secret')] }, fixed(200));
    server.get('/auth', { authenticator: () => JSON.parse('secret') }, fixed(200));
    server.get('/unsure', { authenticator: async () => true }, fixed(200));
    server.get('/twice', { filters: [(_, next) => next() && next()] }, fixed(200));
    server.post('/small', { bodyLimit: 1 }, fixed(200));
  });
  for (const [path, status] of Object.entries({
    '/guarded': 401,
    '/null': 404,
    '/missing': 404,
    '/%': 400,
    '/small': 405,
  })) {
    expect(await get(path)).toMatchObject({ status, headers: { 'x-seen': `${status}` } });
  }
  expect((await post('/small', 'xx')).headers['x-seen']).toBe('413');
  expect(await get('/teapot')).toMatchObject({ status: 418, text: 'short', headers: { 'x-a': 'b' } });
  expect(stderr()).toBe('');
  for (const path of ['/throw', '/reject', '/nothing', '/plain', '/filter', '/auth', '/unsure', '/twice']) {
    expect(await get(`${path}?token=t0p`)).toMatchObject({
      status: 500,
      text: 'Internal Server Error',
      headers: { 'x-seen': '500' },
    });
    expect(stderr()).toContain(`GET ${path} failed`);
  }
  expect(stderr()).toContain('called next() twice');
  expect(stderr()).not.toContain('t0p');
});

test('a filter can answer by itself, or adapt the request without changing its route', async () => {
  const label = attribute('label');
  const { get } = await serve((server) => {
    server.filter(beforeHandler((req) => req.query.has('stop') && text('stopped', 403)));
    server.filter(
      adaptRequest((req) =>
        req.with({
          path: '/open/new',
          method: 'PUT',
          query: 'q=1',
          headers: { 'X-A': 'b' },
          attributes: [label.of('inner')],
        }),
      ),
    );
    server.context('/locked', { authenticator: byRoles }, fixed(200));
    server.context('/open', { attributes: [label.of('outer')] }, (req) =>
      json([req.path, req.subpath, req.method, req.query.get('q'), req.headers.get('x-a'), req.get(label), req.url]),
    );
  });
  expect((await get('/open?stop')).text).toBe('stopped');
  expect((await get('/open/old')).json()).toEqual(['/open/new', '/new', 'PUT', '1', 'b', 'inner', '/open/old']);
  expect((await get('/locked')).status).toBe(401);
});

test('any role of a list will do, and nested guards must all pass', async () => {
  const { get, status } = await serve((server) => {
    const outer = server.group('/o', { authenticator: byRoles, roles: ['A', 'B'] });
    outer.group('/i', { roles: ['C'] }).context('/c', { roles: ['D'] }, (req) => json(req.principal));
    const second = async (req) => (req.query.has('ok') ? byRoles(req) : { outcome: 'failure' });
    outer.get('/both', { authenticator: second }, fixed(200));
  });
  expect(await get('/o/i/c')).toMatchObject({ status: 401, headers: { 'www-authenticate': 'One, Two' } });
  for (const [roles, expected] of Object.entries({ 'A,C,D': 200, 'B,C,D': 200, 'C,D': 403, 'A,D': 403, 'A,C': 403 })) {
    expect(await status('/o/i/c', { 'x-roles': roles }), roles).toBe(expected);
  }
  expect(await status('/o/both', { 'x-roles': 'A' })).toBe(403);
  expect(await status('/o/both?ok', { 'x-roles': 'Z' })).toBe(403);
  expect(await status('/o/both?ok', { 'x-roles': 'A' })).toBe(200);
});

test('inject runs the same pipeline with no socket', async () => {
  const server = createServer({ bodyLimit: 20 });
  server.filter(afterHandler((_, response) => response.with({ headers: { 'X-F': '1' } })));
  server.post('/echo/:id', async (req) => {
    await sleep(1);
    return json([req.params.id, req.query.get('q'), req.headers.get('x-a'), req.remoteAddress, await req.json()]);
  });
  server.get('/stream', () => respond(200, new Blob(['a', 'b']).stream()));
  const response = await server.inject({
    method: 'post',
    url: '/x/../echo/1?q=2',
    headers: { 'X-A': '3' },
    body: '[4]',
  });
  expect(response.json()).toEqual(['1', '2', '3', '127.0.0.1', [4]]);
  expect([response.headers.get('x-f'), response.headers.get('content-length')]).toEqual([
    '1',
    `${response.bytes().length}`,
  ]);
  expect((await server.inject({ method: 'POST', url: '/echo/1', body: 'x'.repeat(21) })).status).toBe(413);
  expect((await server.inject({ url: '/stream' })).text()).toBe('ab');
  expect((await server.inject({ method: 'HEAD', url: '/stream' })).text()).toBe('');
});

test.each([
  [[], '203.0.113.9', 'https', ['127.0.0.1', false]],
  [['10.0.0.0/8'], '203.0.113.9', 'https', ['127.0.0.1', false]],
  [['127.0.0.1'], '203.0.113.9', 'https', ['203.0.113.9', true]],
  [['127.0.0.0/8'], '198.51.100.1, 203.0.113.9', 'https, http', ['203.0.113.9', false]],
  [['127.0.0.1', '10.0.0.0/8'], '198.51.100.1, 203.0.113.9:4711, 10.1.1.1', 'https, http', ['203.0.113.9', true]],
  [['127.0.0.1', 'fd00::/8'], '[2001:db8::1]:80, fd00::2', 'HTTPS', ['2001:db8::1', true]],
  [['127.0.0.1'], 'forged" - -', 'http', ['127.0.0.1', false]],
])('trustProxy %j reads %j', async (trustProxy, forwardedFor, proto, expected) => {
  const { get } = await serve((server) => server.get('/', (req) => json([req.remoteAddress, req.secure])), {
    trustProxy,
  });
  expect((await get('/', { 'x-forwarded-for': forwardedFor, 'x-forwarded-proto': proto })).json()).toEqual(expected);
});
