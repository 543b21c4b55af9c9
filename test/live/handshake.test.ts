import { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { accessLog, afterHandler, basicAuth, createServer, fixed, text } from '../../dist/index.js';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { basic, capture, serve, times } from '../support/http.js';
import { LIBRARY, launch, serving } from '../support/processes.js';
import { HANDSHAKE, openSocket, rawSocket } from '../support/sockets.js';
import { quickHash } from '../support/users.js';

const greeting = (message) => ({ open: (socket) => socket.send(message) });
const firstMessage = async (...where) => (await (await openSocket(...where)).received(1))[0];

test('a handshake passes the router, the filters, the guards and the log', async () => {
  let logged = '';
  const write = (lines, _, done) => {
    logged += lines;
    done();
  };
  const users = { find: (name) => ({ hash: quickHash('pw'), roles: name === 'ann' ? ['CHAT'] : [] }) };
  const { url } = await serve((server) => {
    server.filter(accessLog({ stream: new Writable({ write }) }));
    const filters = [afterHandler((_, response) => response.with({ headers: { 'x-seen': 'yes' } }))];
    const api = server.group('/api', { authenticator: basicAuth({ users }), roles: ['CHAT'], filters });
    api.websocket('/:room', (req) => greeting(`${req.principal.name} ${req.params.room} ${req.query.get('q')}`));
  });
  await expect(openSocket(url, '/api/a')).rejects.toMatchObject({ status: 401 });
  await expect(openSocket(url, '/api/a', { headers: basic('bob', 'pw') })).rejects.toMatchObject({ status: 403 });
  await expect(openSocket(url, '/other')).rejects.toMatchObject({ status: 404 });
  const socket = await openSocket(url, '/api/caf%C3%A9?q=1', { headers: basic('ann', 'pw') });
  expect([await socket.received(1), socket.headers['x-seen']]).toEqual([['ann café 1'], 'yes']);
  await expect.poll(() => logged).toMatch(/ann .*\/api\/caf.* 101 /);
});

test('the route, or a filter after it, can refuse', async () => {
  const stderr = capture();
  let opened = 0;
  const { url } = await serve((server) => {
    server.websocket('/response', () => text('no', 409));
    server.websocket('/null', async () => null);
    server.websocket('/throws', () => Promise.reject(new Error('broken')));
    server.websocket('/misspelt', () => ({ onmessage() {} }));
    server.websocket('/filtered', { filters: [afterHandler(() => text('no', 451))] }, () => ({ open: () => opened++ }));
  });
  const statusOf = (path) => openSocket(url, path).catch(({ status }) => status);
  const statuses = await Promise.all(['/response', '/null', '/throws', '/misspelt', '/filtered'].map(statusOf));
  expect([statuses, opened]).toEqual([[409, 404, 500, 500, 451], 0]);
  expect(stderr()).toContain('open, message, drain, close');
});

test('a plain GET gets 426, unless a route has that path', async () => {
  const { url, get, post, status } = await serve((server) => {
    server.websocket('/only', () => greeting('only'));
    server.websocket('/both', () => greeting('socket'));
    server.get('/both', fixed(200, 'page'));
    server.get('/page', fixed(200, 'page'));
  });
  expect(await get('/only')).toMatchObject({ status: 426, headers: { upgrade: 'websocket' } });
  expect([(await get('/both')).text, await firstMessage(url, '/both')]).toEqual(['page', 'socket']);
  expect((await get('/page', HANDSHAKE)).text).toBe('page');
  expect((await post('/only', '')).status).toBe(405);
  expect(await status('/only', { ...HANDSHAKE, 'sec-websocket-version': '8' })).toBe(426);
  expect(await status('/only', { ...HANDSHAKE, upgrade: 'h2c' })).toBe(426);
  expect(await status('/only', { ...HANDSHAKE, 'sec-websocket-key': '!'.repeat(24) })).toBe(400);
  expect(await status('/only', { ...HANDSHAKE, 'sec-websocket-key': 'short' })).toBe(400);
});

test("the subprotocol is the route's best that the client offers", async () => {
  const { url } = await serve((server) =>
    server.websocket('/', { protocols: ['v2', 'v1'] }, () => ({ open: (socket) => socket.send(socket.protocol) })),
  );
  expect(await firstMessage(url, '/', { protocols: ['other', 'v1', 'v2'] })).toBe('v2');
  expect(await firstMessage(url, '/')).toBe('');
  await expect(openSocket(url, '/', { protocols: ['other'] })).rejects.toThrow('no subprotocol');
});

test('many handshakes may wait for one promise, which another request settles', async () => {
  let release = () => {};
  let waiting = 0;
  const shared = new Promise((resolve) => {
    release = resolve;
  });
  const { url, get } = await serve((server) => {
    server.websocket('/', async () => {
      waiting++;
      await shared;
      return greeting('late');
    });
    server.get('/release', () => text(String(release())));
  });
  const messages = times(20, () => firstMessage(url, '/'));
  const leaver = await rawSocket(url, '/', { awaitsAnswer: false });
  await expect.poll(() => waiting).toBe(21);
  leaver.socket.destroy();
  await sleep(20);
  await get('/release');
  expect(await messages).toEqual(Array(20).fill('late'));
});

test('sockets that are accepted late, and subscribe at once, stay open', { tags: 'slow' }, async () => {
  const { url, server } = await serve((root) =>
    root.websocket('/:topic', (req) => sleep(1, { open: (socket) => socket.subscribe(req.params.topic) })),
  );
  for (let round = 0; round < 20; round++) {
    const sockets = await times(20, () => openSocket(url, `/${round}`));
    server.publish(String(round), 'hello');
    expect(await times(20, (index) => Promise.race([sockets[index].received(1), sockets[index].closed]))).toEqual(
      Array(20).fill(['hello']),
    );
  }
});

test('over TLS, each name has every route, also one that is added while it listens', async () => {
  const keys = folder();
  const [main, other] = ['localhost', 'other.test'].map((name) => makeCertificate(keys, name));
  const tls = { cert: main.cert, key: main.key, hosts: { 'other.test': { cert: other.cert, key: other.key } } };
  // It has a process of its own, since uWebSockets.js prints lines for each name that no test can hold back.
  const source = `const server = (await import('${LIBRARY}')).createServer();
    server.websocket('/early', () => ({ open: (socket) => socket.send('early') }));
    const { url } = await server.listen({ port: 0, tls: ${JSON.stringify(tls)} });
    server.websocket('/late', { maxMessageBytes: 10 }, () => ({ open: (socket) => socket.send('late') }));
    console.log('URL ' + url + '/');`;
  const { url } = await serving(launch(process.execPath, ['--input-type=module', '-e', source]));
  for (const servername of ['localhost', 'other.test']) {
    expect(await firstMessage(url, '/early', { servername })).toBe('early');
    expect(await firstMessage(url, '/late', { servername })).toBe('late');
  }
});

test('options that would end the process are refused first', () => {
  const server = createServer();
  for (const options of [{ idleTimeoutMs: 1000 }, { idleTimeoutMs: 961_000 }, { protocols: ['a b'] }])
    expect(() => server.websocket('/', options, () => ({}))).toThrow(Object.keys(options)[0]);
});
