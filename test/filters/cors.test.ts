// @module-tag once
import { expect, test } from 'vitest';
import { cors, fileHandler, fixed } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { serve } from '../support/http.js';

const SHOP = 'https://shop.example';
const authenticator = () => ({ outcome: 'retry', challenge: 'Test' });
const preflight = (origin) => ({
  method: 'OPTIONS',
  headers: { origin, 'access-control-request-method': 'PUT', 'access-control-request-headers': 'authorization' },
});

test.each([
  [
    'the server',
    (server, filter) => [server.filter(filter), server.group('/api', { authenticator }).put('/x', fixed(200))],
  ],
  ['a group', (server, filter) => server.group('/api', { filters: [filter], authenticator }).put('/x', fixed(200))],
  ['a route', (server, filter) => server.put('/api/x', { filters: [filter], authenticator }, fixed(200))],
])('on %s, it answers preflights ahead of the authenticator', async (_, register) => {
  const { request } = await serve((server) => {
    server.context('/', fixed(418));
    register(server, cors({ origins: [SHOP], credentials: true, exposeHeaders: ['ETag'] }));
  });
  const granted = { 'access-control-allow-origin': SHOP, 'access-control-allow-credentials': 'true' };
  expect(await request('/api/x', preflight(SHOP))).toMatchObject({
    status: 204,
    headers: {
      ...granted,
      'access-control-allow-methods': expect.stringContaining('PUT'),
      'access-control-allow-headers': 'authorization',
    },
  });
  expect(await request('/api/x', { method: 'PUT', headers: { origin: SHOP } })).toMatchObject({
    status: 401,
    headers: { ...granted, vary: 'Origin', 'access-control-expose-headers': 'ETag' },
  });
  for (const options of [preflight(`${SHOP}.evil.example`), { method: 'PUT' }]) {
    const { headers } = await request('/api/x', options);
    expect([Object.keys(headers).filter((name) => name.startsWith('access-')), headers.vary]).toEqual([
      [],
      expect.stringContaining('Origin'),
    ]);
  }
});

test('by default any site may read, but never with credentials', async () => {
  const { get } = await serve((server) => server.filter(cors()));
  expect((await get('/')).headers['access-control-allow-origin']).toBe('*');
  expect(() => cors({ credentials: true })).toThrow(/"credentials" needs "origins"/);
  expect(() => cors({ origins: [`${SHOP}/`] })).toThrow(/option "origins"/);
});

test('an origin is matched as browsers write it', async () => {
  const { get } = await serve((server) =>
    server.filter(cors({ origins: [`${SHOP}:443`, 'http://bücher.example:80', 'app://local'] })),
  );
  for (const origin of [SHOP, 'http://xn--bcher-kva.example', 'app://local']) {
    expect((await get('/', { origin })).headers['access-control-allow-origin']).toBe(origin);
  }
});

test.each([false, true])(
  "a 404 inside a group has the group's CORS headers, and nothing else has (files: %s)",
  async (hasFiles) => {
    const { get, request } = await serve((server) => {
      if (hasFiles) server.context('/', fileHandler(folder({ 'api/private.txt': 'x' })));
      server.group('/api', { filters: [cors({ origins: [SHOP] }), fixed(418)] });
    });
    const allowed = ({ status, headers }) => [status, headers['access-control-allow-origin']];
    const preflight = { method: 'OPTIONS', headers: { origin: SHOP, 'access-control-request-method': 'PUT' } };
    expect(allowed(await get('/api/none', { origin: SHOP }))).toEqual([404, SHOP]);
    expect(allowed(await request('/api/none', preflight))).toEqual([204, SHOP]);
    expect(allowed(await get('/apix', { origin: SHOP }))).toEqual([404, undefined]);
    expect(allowed(await get('/api/private.txt', { origin: SHOP }))).toEqual(hasFiles ? [200, undefined] : [404, SHOP]);
  },
);

test('origins that take turns at one response each get their own headers', async () => {
  const OTHER = 'https://other.example';
  const { get } = await serve((server) => {
    const handler = fixed(200, 'shared');
    server.get('/listed', { filters: [cors({ origins: [SHOP, OTHER] })] }, handler);
    server.get('/tested', { filters: [cors({ origins: (origin) => origin.startsWith('https:') })] }, handler);
    server.get('/plain', handler);
  });
  for (const path of ['/listed', '/tested', '/plain', '/listed']) {
    for (const origin of [SHOP, SHOP, OTHER, 'http://stranger.example', SHOP]) {
      const { headers } = await get(path, { origin });
      expect([headers['access-control-allow-origin'], headers.vary]).toEqual(
        path === '/plain' ? [undefined, undefined] : [origin.startsWith('https:') ? origin : undefined, 'Origin'],
      );
    }
  }
});

test('a list of origins can be changed later', async () => {
  const origins = [`${SHOP}:443`];
  const { get } = await serve((server) => server.filter(cors({ origins })));
  origins[0] = 'https://new.example';
  const allowed = async (origin) => (await get('/', { origin })).headers['access-control-allow-origin'];
  expect([await allowed(SHOP), await allowed(origins[0])]).toEqual([undefined, origins[0]]);
});
