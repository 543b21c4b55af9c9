// @module-tag once
import { expect, test } from 'vitest';
import { attribute, createServer, fixed, handleOrElse, json, text } from '../../dist/index.js';
import { serve } from '../support/http.js';

const named = (name) => (req) => json({ name, path: req.path, subpath: req.subpath, params: req.params });
const deny = () => ({ outcome: 'retry', challenge: 'Test' });
const admit = () => ({ outcome: 'success', principal: { name: 'p', realm: 'r', roles: [] } });

test('a literal beats a parameter, which beats the longest context', async () => {
  const { get } = await serve((server) => {
    server.context('/', named('root'));
    server.context('/api', named('api'));
    server.context('/a/', named('a'));
    server.context('/t/:tenant/files', named('files'));
    server.get('/a/b', named('b'));
    server.get('/ping', named('ping'));
    server.get('/api/u/:id', named('id'));
    server.get('/api/u/me', named('me'));
  });
  const table = {
    '/ping': { name: 'ping' },
    '/pingping': { name: 'root', subpath: '/pingping' },
    '/ping/': { name: 'root' },
    '/api': { name: 'api', subpath: '' },
    '/api/user': { name: 'api', subpath: '/user' },
    '/apix': { name: 'root' },
    '/a': { name: 'root' },
    '/a/b': { name: 'b' },
    '/a/c': { name: 'a', subpath: '/c' },
    '/a/bb': { name: 'a' },
    '/api/u/me': { name: 'me' },
    '/api/u/7': { name: 'id', params: { id: '7' } },
    '/api/u/': { name: 'api' },
    '/api/u/a%2Fb%20%C3%A9': { name: 'id', path: '/api/u/a%2Fb é', params: { id: 'a/b é' } },
    '/api/u/a%252Fb': { params: { id: 'a%2Fb' } },
    '//x/..//%70ing': { name: 'ping', path: '/ping' },
    '/api%2Fu/me': { name: 'root' },
    '/t/acme/files/x/y': { name: 'files', subpath: '/x/y', params: { tenant: 'acme' } },
  };
  for (const [path, expected] of Object.entries(table)) expect((await get(path)).json(), path).toMatchObject(expected);
});

test('a bad escape or a NUL is 400', async () => {
  const { status } = await serve((server) => server.context('/', fixed(200)));
  expect([await status('/%zz'), await status('/a%00b'), await status('/%ff')]).toEqual([400, 400, 400]);
});

test('HEAD follows GET; another method falls to a context, or gets 405 with Allow', async () => {
  const { request } = await serve((server) => {
    server.get('/x/:id', fixed(200, 'hello'));
    server.delete('/x/7', fixed(204));
    server.get('/covered/y', fixed(200));
    server.context('/covered', (req) => text(req.method));
  });
  expect(await request('/x/7', { method: 'HEAD' })).toMatchObject({
    status: 200,
    text: '',
    headers: { 'content-length': '5' },
  });
  expect(await request('/x/7', { method: 'PUT' })).toMatchObject({
    status: 405,
    headers: { allow: 'GET, HEAD, DELETE, OPTIONS' },
  });
  expect(await request('/x/8', { method: 'OPTIONS' })).toMatchObject({
    status: 204,
    headers: { allow: 'GET, HEAD, OPTIONS' },
  });
  expect((await request('/covered/y', { method: 'PROPFIND' })).text).toBe('PROPFIND');
  expect((await request('/nowhere', { method: 'PUT' })).status).toBe(404);
});

test('registering twice throws, whatever the parameters are called', () => {
  const server = createServer();
  server.get('/a/:x', fixed(200));
  server.context('/a', fixed(200));
  server.post('/a/:x', fixed(200));
  const duplicate = expect.objectContaining({ code: 'TURNPIKE_DUPLICATE_ROUTE' });
  expect(() => server.group('/a').get('/:y', fixed(200))).toThrow(duplicate);
  expect(() => server.context('/a', fixed(200))).toThrow(duplicate);
});

test('a context can carry attributes, be removed, and be added again', async () => {
  const colour = attribute('colour');
  const { server, get } = await serve((root) => root.context('/', fixed(200, 'root')));
  const context = server.context('/x', { attributes: [colour.of('red')] }, (req) => text(req.get(colour)));
  expect((await get('/x/y')).text).toBe('red');
  context.remove();
  expect((await get('/x/y')).text).toBe('root');
  server.context('/x', fixed(200, 'new'));
  context.remove();
  expect((await get('/x/y')).text).toBe('new');
});

test('a guarded group owns its prefix, and an open one does not', async () => {
  const { request, status } = await serve((server) => {
    server.context('/', fixed(200));
    server.get('/locked/open', fixed(200));
    server.group('/locked/', { authenticator: deny });
    server.group('/mine', { authenticator: admit }).get('/x', fixed(200));
    server.group('/free').get('/x', fixed(200));
  });
  const table = {
    '/locked': 401,
    '/locked/a/b': 401,
    '/lockedx': 200,
    '/locked/open': 200,
    '/mine/y': 404,
    '/free/y': 200,
  };
  for (const [path, expected] of Object.entries(table)) expect(await status(path), path).toBe(expected);
  expect((await request('/mine/x', { method: 'POST' })).status).toBe(405);
});

test('groups nest, and "/" in a group is its prefix', async () => {
  const { get } = await serve((server) => {
    const shop = server.group('/shops/:shop');
    shop.get('/', named('shop'));
    shop.group('/orders').get('/:id', named('order'));
    shop.group('/files').context('/', named('files'));
  });
  expect((await get('/shops/a')).json().name).toBe('shop');
  expect((await get('/shops/a/')).json().name).toBe('shop');
  expect((await get('/shops/a/orders/1')).json().params).toEqual({ shop: 'a', id: '1' });
  expect((await get('/shops/a/files')).json().name).toBe('files');
});

test('handleOrElse chooses by its test', async () => {
  const handler = handleOrElse(async (req) => req.query.has('a'), fixed(200, 'yes'), fixed(418, 'no', { 'X-A': 'b' }));
  const { get } = await serve((server) => server.get('/', handler));
  expect((await get('/?a')).text).toBe('yes');
  expect(await get('/')).toMatchObject({ status: 418, text: 'no', headers: { 'x-a': 'b' } });
});

test.each([
  [(server) => server.get('/', { roles: ['A'] }, fixed(200)), /"roles" needs an authenticator/],
  [(server) => server.group('/', { roles: ['A'] }), /"roles" needs an authenticator/],
  [(server) => server.context('/', { authenticator: admit, role: 'A' }, fixed(200)), /unknown option "role"/],
  [(server) => server.get('/', { authenticator: admit, roles: [] }, fixed(200)), /option "roles" must be/],
  [(server) => server.get('/', { authenticator: admit, roles: 'A' }, fixed(200)), /option "roles" must be/],
  [(server) => server.get('/', fixed(200), fixed(200)), /options must be an object/],
  [(server) => server.get('/', {}), /the handler, must be a function/],
  [(server) => server.group('/a').get('b', fixed(200)), /starts with "\/"/],
  [() => createServer({ bodyLimit: -1 }), /option "bodyLimit"/],
  [() => createServer({ trustProxy: ['10.0.0.0/33'] }), /10.0.0.0\/33/],
])('mistake %# throws at registration', (register, message) => expect(() => register(createServer())).toThrow(message));

test('a parameter from outside does not take a path in a guarded group', async () => {
  const { request } = await serve((server) => {
    server.context('/:section', fixed(200, 'open'));
    server.context('/:a/:b/:c', fixed(200, 'open'));
    server.get('/:a/:b', fixed(200, 'open'));
    const admin = server.group('/admin', { authenticator: admit });
    admin.get('/x', fixed(200, 'route'));
    admin.context('/files', fixed(200, 'files'));
  });
  const table = {
    'GET /admin': 'Not Found',
    'GET /admin/y': 'Not Found',
    'POST /admin/x': 'Method Not Allowed',
    'GET /admin/files/a': 'files',
    'GET /other/y': 'open',
  };
  for (const [line, expected] of Object.entries(table)) {
    const [method, path] = line.split(' ');
    expect((await request(path, { method })).text, line).toBe(expected);
  }
});

test('a second guarded group does not loosen the first', async () => {
  const { status } = await serve((server) => {
    server.group('/admin', { authenticator: deny });
    server.get('/:site/reports/:id', fixed(200));
    server.group('/:site/reports', { authenticator: admit }).get('/list', fixed(200));
    server.group('/mutual/:part', { authenticator: deny });
  });
  const paths = ['/admin/reports/1', '/admin/reports/list', '/shop/reports/list', '/mutual/reports/list'];
  expect(await Promise.all(paths.map((path) => status(path)))).toEqual([401, 401, 200, 401]);
});

test('a path that has been asked for follows each later registration', async () => {
  const server = createServer();
  const answers = [];
  const ask = async () => answers.push((await server.inject({ url: '/a/b' })).status);
  await ask();
  server.context('/', fixed(201));
  await ask();
  const inner = server.context('/a', fixed(202));
  await ask();
  inner.remove();
  await ask();
  server.group('/a', { authenticator: () => ({ outcome: 'failure' }) });
  await ask();
  server.get('/a/b', fixed(203));
  await ask();
  expect(answers).toEqual([404, 201, 202, 201, 403, 203]);
});
