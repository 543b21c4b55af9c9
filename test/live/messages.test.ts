// @module-tag once
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { deferred } from '../../dist/base/async.js';
import { createServer, text } from '../../dist/index.js';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { capture, listen, sha256 } from '../support/http.js';
import * as wire from '../support/sockets.js';

const { frame, openSocket, rawSocket, TEXT, BINARY, CONTINUATION, PING, PONG } = wire;
const echo = { message: (socket, message) => socket.send(message) };
const MIB = 1024 * 1024;

describe.each(['ws', 'wss'])('%s', (scheme) => {
  /** One route with these handlers. `closes` collects what its `close` is told. */
  async function route(handlers, options = {}, finished = undefined) {
    const closes = [];
    const server = createServer();
    server.websocket('/', options, () => ({ close: (_, code, reason) => closes.push([code, reason]), ...handlers }));
    const { cert, key } = makeCertificate(folder({}, finished), 'localhost');
    return { closes, ...(await listen(server, scheme === 'wss' ? { tls: { cert, key } } : {}, finished)) };
  }

  test.each([false, true])('text and bytes come back whole, with compression %s', async (compress) => {
    const { url } = await route(echo, { compress });
    const socket = await openSocket(url, '/');
    const sent = [
      '',
      'žluť 🐎',
      '\ufeffmarked',
      'x'.repeat(70_000),
      Buffer.alloc(0),
      Buffer.of(0, 255),
      randomBytes(900_000),
    ];
    for (const message of sent) socket.send(message);
    const shown = (message) => [typeof message, sha256(message)];
    expect((await socket.received(sent.length)).map(shown)).toEqual(sent.map(shown));
    expect(socket.extensions.includes('deflate')).toBe(compress);
  });

  test('fragments are joined, also inside a character and round a ping', async () => {
    const client = await rawSocket((await route(echo)).url, '/');
    const bytes = Buffer.from('a€b');
    client.send(frame(TEXT, bytes.subarray(0, 2), { isFinal: false }), frame(PING, 'there?'));
    for (const byte of frame(CONTINUATION, bytes.subarray(2))) await sleep(2, client.send(Buffer.of(byte)));
    expect(await client.received(2)).toEqual([
      { opcode: PONG, payload: Buffer.from('there?') },
      { opcode: TEXT, payload: bytes },
    ]);
  });

  test.each([
    ['bad UTF-8', frame(TEXT, Buffer.of(0xc3, 0x28))],
    ['a message over the limit', frame(BINARY, Buffer.alloc(101))],
    [
      'fragments over the limit',
      Buffer.concat([frame(TEXT, 'x'.repeat(60), { isFinal: false }), frame(CONTINUATION, 'x'.repeat(60))]),
    ],
    ['an unknown opcode', frame(3)],
    ['a continuation of nothing', frame(CONTINUATION, 'x')],
    ['a long ping', frame(PING, 'x'.repeat(126))],
  ])('%s closes that socket alone', async (_, bytes) => {
    const { url, closes } = await route(echo, { maxMessageBytes: 100 });
    const [good, bad] = [await openSocket(url, '/'), await rawSocket(url, '/')];
    bad.send(bytes);
    await bad.closed;
    good.send('x'.repeat(100));
    expect(await good.received(1)).toEqual(['x'.repeat(100)]);
    expect(bad.frames().filter(({ opcode }) => opcode !== wire.CLOSE)).toEqual([]);
    await expect.poll(() => closes.length).toBe(1);
  });

  test('the limit holds for what a message inflates to', async () => {
    const socket = await openSocket((await route(echo, { compress: true })).url, '/');
    socket.send(Buffer.alloc(MIB + 1));
    await socket.closed;
    expect(socket.messages).toEqual([]);
  });

  test('close codes pass both ways', async () => {
    const { url, closes } = await route({ message: (socket) => socket.close(4001, 'é'.repeat(100)) });
    (await rawSocket(url, '/')).send(wire.closeFrame(4000, 'done'));
    await expect.poll(() => closes).toEqual([[4000, 'done']]);
    (await openSocket(url, '/')).close();
    await expect.poll(() => closes[1]).toEqual([1005, '']);
    (await openSocket(url, '/')).terminate();
    await expect.poll(() => closes[2]?.[0]).toBe(1006);
    const socket = await openSocket(url, '/');
    socket.send('');
    expect(await socket.closed).toEqual({ code: 4001, reason: 'é'.repeat(61) });
  });

  test('async handlers run in order, and close comes last', async () => {
    const calls = [];
    const note =
      (ms) =>
      async (_, what = 'open') =>
        calls.push(await sleep(ms(what), what));
    const { url } = await route({ open: note(() => 30), message: note((text) => 10 - text * 2), close: note(() => 0) });
    const socket = await openSocket(url, '/');
    for (const text of '0123') socket.send(text);
    socket.close(1000);
    await expect.poll(() => calls).toEqual(['open', '0', '1', '2', '3', 1000]);
  });

  test('a shutdown waits for the messages that have arrived, and for close', async () => {
    const calls = [];
    const note = async (_, what) => calls.push(await sleep(40, what));
    const { url, server } = await route({ message: note, close: note });
    const socket = await openSocket(url, '/');
    for (const text of '012345') socket.send(text);
    socket.ping();
    await once(socket, 'pong');
    await expect.poll(() => calls.length).toBeGreaterThan(0);
    await server.close();
    expect([calls, (await socket.closed).code]).toEqual([[...'012345', 1001], 1001]);
  });

  test('a shutdown gives up on a handler that never ends', { tags: 'slow' }, async () => {
    const { url, server } = await route({ close: () => new Promise(() => {}) });
    const socket = await openSocket(url, '/');
    await server.close({ graceMs: 100 });
    expect((await socket.closed).code).toBe(1001);
  });

  test('a handler that waits for drain learns that its client has gone, and holds no shutdown up', {
    tags: 'slow',
  }, async () => {
    let wake = () => {};
    let wakes = 0;
    const open = async (socket) => {
      for (;;) if (!socket.send(Buffer.alloc(MIB))) wakes += await new Promise((resolve) => (wake = resolve));
    };
    const { url, server } = await route({ open, drain: () => wake(1) });
    (await openSocket(url, '/')).pause();
    await sleep(500);
    const wakesBefore = wakes;
    await server.close({ graceMs: 3_600_000 });
    expect(wakes).toBeGreaterThan(wakesBefore);
  });

  test('a request that comes while a shutdown waits for a socket is answered', { tags: 'slow' }, async () => {
    const handling = {};
    const { url, server, request } = await route({
      close: () => new Promise((resolve) => (handling.finish = resolve)),
    });
    server.get('/late', () => handling.finish() ?? sleep(200, text('late')));
    const agent = new (scheme === 'wss' ? https : http).Agent({ keepAlive: true });
    await request('/none', { agent });
    await openSocket(url, '/');
    const closing = server.close();
    await expect.poll(() => handling.finish).toBeDefined();
    await sleep(500);
    expect((await request('/late', { agent })).text).toBe('late');
    await closing;
  });

  test('sockets whose handlers take turns let others in too', { tags: 'slow' }, async () => {
    const ready = sleep(1000);
    let [count, countAtNextTurn] = [0, Infinity];
    const message = async () => {
      await ready;
      if (count++ === 0) setImmediate(() => (countAtNextTurn = count));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    };
    const { url } = await route({ message });
    for (const client of [await rawSocket(url, '/'), await rawSocket(url, '/')])
      client.send(...Array(90).fill(frame(TEXT)));
    await expect.poll(() => count).toBe(180);
    expect(countAtNextTurn).toBeLessThan(150);
  });

  test('a ping right behind a message does not count its answer as a backlog', async () => {
    const { url } = await route({ message: (socket) => socket.send('x'.repeat(12_000)) }, { maxBacklogBytes: 1000 });
    const client = await rawSocket(url, '/');
    client.send(frame(TEXT), frame(PING), frame(TEXT));
    expect((await client.received(3)).map(({ opcode }) => opcode).sort()).toEqual([TEXT, TEXT, PONG].sort());
  });

  test('a burst for a slow handler lets others in, and loses nothing', { tags: 'slow' }, async () => {
    let countAtNextTurn = Infinity;
    let count = 0;
    const message = (socket, text) => {
      if (count++ === 0) setImmediate(() => (countAtNextTurn = count));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      socket.send(text);
    };
    const client = await rawSocket((await route({ message })).url, '/');
    const texts = Array.from({ length: 200 }, (_, index) => String(index));
    client.send(...texts.map((text) => frame(TEXT, text)));
    expect((await client.received(200)).map(({ payload }) => String(payload))).toEqual(texts);
    expect(countAtNextTurn).toBeLessThan(150);
  });

  test('a small message that waits does not keep the read that it came in', { tags: 'slow' }, async () => {
    const sizes = [];
    const message = (_, bytes) => sizes.push(bytes.buffer.byteLength);
    const opening = deferred();
    const client = await rawSocket((await route({ open: () => opening.promise, message })).url, '/');
    client.send(frame(BINARY, 'x'), ...Array(100).fill(frame(PONG, 'x'.repeat(100))), frame(PING));
    await client.received(1);
    opening.resolve();
    await expect.poll(() => sizes).toEqual([1]);
  });

  test('one message that is larger than the backlog limit is not held against its reader', {
    tags: 'slow',
  }, async () => {
    const { url, server } = await route({ open: (socket) => socket.subscribe('t') }, { maxBacklogBytes: MIB });
    const socket = await openSocket(url, '/');
    const sent = ['語'.repeat(5 * MIB), 'x'.repeat(70_000), 'last'];
    for (const message of sent) server.publish('t', message);
    expect((await socket.received(3)).map(sha256)).toEqual(sent.map(sha256));
    expect(() => server.publish('t', '語'.repeat(6 * MIB))).toThrow('16 MiB');
  });

  test('an offer of compression that cannot be taken still opens the socket', async () => {
    const { url } = await route(echo, { compress: true });
    const headers = { 'sec-websocket-extensions': 'permessage-deflate; unknown=1' };
    const client = await rawSocket(url, '/', { headers });
    client.send(frame(TEXT, 'plain'));
    expect(String((await client.received(1))[0].payload)).toBe('plain');
  });

  test('the queue of an async handler is bounded', { tags: 'slow' }, async () => {
    const { url, closes } = await route({ message: () => sleep(1500) });
    const socket = await openSocket(url, '/');
    for (let count = 0; count < 200 && socket.readyState === socket.OPEN; count++)
      await new Promise((sent) => socket.send(Buffer.alloc(MIB), sent));
    await expect.poll(() => closes[0]?.[0]).toBe(1008);
  });

  test.each([
    ['open', { open: () => JSON.parse('{') }],
    ['message', { message: () => JSON.parse('{') }],
    ['an async message', { message: async () => JSON.parse('{') }],
    ['a bad close code', { message: (socket) => socket.close(999) }],
    ['an object as a message', { message: (socket) => socket.send({}) }],
  ])('a throw in %s closes with 1011', async (_, handlers) => {
    const stderr = capture();
    const socket = await openSocket((await route(handlers)).url, '/');
    socket.send('');
    expect([await socket.closed, stderr()]).toEqual([{ code: 1011, reason: '' }, expect.stringContaining('Error')]);
  });

  test('a closed socket does nothing', async () => {
    const sockets = [];
    const { url, closes } = await route({ open: (socket) => sockets.push(socket) && socket.close() });
    await (await openSocket(url, '/')).closed;
    const [kept] = sockets;
    for (const method of ['subscribe', 'unsubscribe']) kept[method]('topic');
    expect([kept.send('x'), kept.close(), kept.bufferedBytes, closes]).toEqual([false, undefined, 0, [[1000, '']]]);
  });

  test('a sender that waits for drain gets everything through', { tags: 'slow' }, async () => {
    let sent = 0;
    const pump = (socket) => {
      while (sent < 400 && socket.send(String(sent++).padEnd(100_000)));
    };
    const socket = await openSocket((await route({ open: pump, drain: pump }, { maxBacklogBytes: MIB })).url, '/');
    socket.pause();
    await sleep(200);
    socket.resume();
    expect((await socket.received(400)).map(Number)).toEqual([...Array(400).keys()]);
  });

  test('a subscriber that falls behind is closed, and has missed nothing before that', { tags: 'slow' }, async () => {
    const { url, server, closes } = await route({ open: (socket) => socket.subscribe('t') }, { maxBacklogBytes: MIB });
    const socket = await openSocket(url, '/');
    socket.pause();
    for (let count = 0; count < 20_000 && closes.length === 0; count++) {
      server.publish('t', String(count).padEnd(10_000));
      if (count % 50 === 0) await sleep(1);
    }
    socket.resume();
    expect((await socket.closed).code).toBe(1013);
    expect(socket.messages.map(Number)).toEqual([...socket.messages.keys()]);
  });

  test.concurrent('a peer that answers no ping is cut off, and one that does stays', { tags: 'slow' }, async ({
    expect,
    onTestFinished,
  }) => {
    const { url } = await route(echo, { idleTimeoutMs: 8000 }, onTestFinished);
    const [alive, silent] = [await openSocket(url, '/'), await rawSocket(url, '/')];
    await silent.closed;
    alive.send('still here');
    expect([silent.frames()[0].opcode, await alive.received(1)]).toEqual([PING, ['still here']]);
  });
});
