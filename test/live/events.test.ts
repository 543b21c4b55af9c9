import { EventEmitter, on } from 'node:events';
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { basicAuth, createServer, events, issueToken, jwtAuth } from '../../dist/index.js';
import { basic, capture, read, serve } from '../support/http.js';
import { openSocket, rawSocket } from '../support/sockets.js';
import { opened, quickHash, userFile } from '../support/users.js';

const withoutHeartbeats = ({ text }) => text.replace(/^:\n\n/gm, '');

function liveRoutes(server, options = {}) {
  const group = server.group('/', options);
  group.get('/events', () => events(server.subscribe('t')));
  group.websocket('/socket', () => ({ open: (socket) => socket.subscribe('t') }));
}

test("a user's text cannot forge a field", async () => {
  async function* source() {
    yield 'a\nevent: forged\r\rb';
    yield { data: ' x', event: 'e\ndata: forged', id: '7\r\n', retry: 500 };
    yield { event: 'bare' };
  }
  const response = await (await serve((server) => server.get('/', () => events(source())))).get('/');
  expect(response.headers).toMatchObject({ 'content-type': 'text/event-stream', 'cache-control': 'no-cache' });
  expect(withoutHeartbeats(response).split('\n\n')).toEqual([
    'data: a\ndata: event: forged\ndata: \ndata: b',
    'event: e data: forged\nid: 7 \nretry: 500\ndata:  x',
    'event: bare\ndata: ',
    '',
  ]);
});

test('a silent stream opens with a heartbeat, and its source ends when the client leaves', async () => {
  const emitter = new EventEmitter();
  const response = await (await serve((server) => server.get('/', () => events(on(emitter, 'x'))))).open('/');
  for await (const chunk of response) {
    expect([String(chunk), emitter.listenerCount('x')]).toEqual([':\n\n', 1]);
    break;
  }
  await expect.poll(() => emitter.listenerCount('x')).toBe(0);
});

test('a shutdown ends streams, and sockets with 1001, and waits for no silent peer', async () => {
  const { url, open, server } = await serve(liveRoutes);
  const [stream, socket, silent] = await Promise.all([
    open('/events'),
    openSocket(url, '/socket'),
    rawSocket(url, '/socket'),
  ]);
  server.publish('t', 'last');
  await socket.received(1);
  // The test would time out long before this grace period.
  await server.close({ graceMs: 600_000 });
  await silent.closed;
  expect([(await socket.closed).code, silent.closeCode()]).toEqual([1001, 1001]);
  expect(withoutHeartbeats(await read(stream))).toBe('data: last\n\n');
});

test("a revoked login's sockets and streams end, and no other's", async () => {
  const bobsLine = `bob:${quickHash('b')}\n`;
  const path = userFile(`ann:${quickHash('a')}\n${bobsLine}`);
  capture();
  const users = await opened(path);
  const { url, open, server } = await serve((root) => liveRoutes(root, { authenticator: basicAuth({ users }) }));
  const [ann, bob] = await Promise.all(
    ['ann', 'bob'].map((name) => openSocket(url, '/socket', { headers: basic(name, name[0]) })),
  );
  const stream = await open('/events', { headers: basic('ann', 'a') });
  writeFileSync(path, bobsLine);
  expect([(await ann.closed).code, withoutHeartbeats(await read(stream))]).toEqual([1008, '']);
  server.publish('t', 'for bob');
  expect(await bob.received(1)).toEqual(['for bob']);
});

test('so do those of a token that expires', { tags: 'slow' }, async () => {
  const secret = 's'.repeat(32);
  const { url, open } = await serve((server) => liveRoutes(server, { authenticator: jwtAuth({ secret }) }));
  const token = await issueToken({ subject: 'ann', secret, expiresInSeconds: 3 });
  const headers = { authorization: `Bearer ${token}` };
  const [socket, stream] = await Promise.all([openSocket(url, '/socket', { headers }), open('/events', { headers })]);
  expect([(await socket.closed).code, (await read(stream)).status]).toEqual([1008, 200]);
});

test("a token's socket gets the same allowance for clocks as its requests", { tags: 'slow' }, async () => {
  const secret = 's'.repeat(32);
  const authenticator = jwtAuth({ secret, clockToleranceSeconds: 600 });
  const { url } = await serve((server) => liveRoutes(server, { authenticator }));
  const token = await issueToken({ subject: 'ann', secret, expiresInSeconds: 1 });
  const socket = await openSocket(url, '/socket', { headers: { authorization: `Bearer ${token}` } });
  expect(await Promise.race([socket.closed, sleep(1500, 'open')])).toBe('open');
});

test('a reader gets what is published from then on, until its signal', async () => {
  const server = createServer();
  const controller = new AbortController();
  server.publish('t', 'before');
  const reader = server.subscribe('t', { signal: controller.signal });
  const bytes = Uint8Array.of(1, 2);
  server.publish('t', bytes);
  server.publish('other', 'x');
  server.publish('t', 'text');
  bytes.fill(0);
  expect([(await reader.next()).value, (await reader.next()).value]).toEqual([Buffer.of(1, 2), 'text']);
  const waiting = reader.next();
  controller.abort();
  expect((await waiting).done).toBe(true);
  expect(() => server.publish('t', {})).toThrow('JSON.stringify');
  expect(() => server.publish('', 'x')).toThrow('A topic must be');
});

test('a reader that falls behind is told so, after all that it was kept', async () => {
  const server = createServer();
  const reader = server.subscribe('t');
  for (let count = 0; count < 100; count++) server.publish('t', String(count).padEnd(100_000));
  const seen = [];
  const reading = (async () => {
    for await (const message of reader) seen.push(Number(message));
  })();
  await expect(reading).rejects.toMatchObject({ code: 'TURNPIKE_READER_BEHIND' });
  expect(seen).toEqual([...Array(84).keys()]);
});
