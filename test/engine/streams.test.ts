import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { fixed, respond, text } from '../../dist/index.js';
import { capture, connect, digestOf, head, raw, read, serve, sha256, times } from '../support/http.js';

const MIB = 1024 * 1024;

function* piecesOf(bytes, size) {
  for (let offset = 0; offset < bytes.length; offset += size) yield bytes.subarray(offset, offset + size);
}

test.each([0, 1, 4096, 4097, 12_288, 12_289, 16_384, 40_000, 8 * MIB])('a body of %i arrives whole', async (size) => {
  const [bytes, string] = [randomBytes(size), '€'.repeat(size)];
  const { get } = await serve((server) => {
    server.get('/bytes', fixed(200, bytes));
    server.get('/string', () => sleep(1, text(string)));
    server.get('/stream', () => respond(200, Readable.from([bytes, '', 'end'])));
  });
  expect(sha256((await get('/bytes')).bytes)).toBe(sha256(bytes));
  expect(sha256((await get('/string')).bytes)).toBe(sha256(string));
  expect(sha256((await get('/stream')).bytes)).toBe(sha256(Buffer.concat([bytes, Buffer.from('end')])));
});

test('streams match their checksums under backpressure, whatever the size of their chunks', {
  tags: 'slow',
}, async () => {
  const bytes = randomBytes(12 * MIB);
  const { open } = await serve((server) =>
    server.get('/:size', (req) => respond(200, Readable.from(piecesOf(bytes, Number(req.params.size))))),
  );
  await times(12, async (index) => {
    const response = await open(`/${[3000, 16_300, 16_384, 70_000, MIB, 12 * MIB][index % 6]}`);
    await sleep(100 * index);
    expect(await digestOf(response)).toBe(sha256(bytes));
  });
});

test('a source is read no faster than the client reads, and is released when the client leaves', async () => {
  let produced = 0;
  let isReleased = false;
  async function* endless() {
    try {
      for (; ; produced++) yield Buffer.alloc(MIB);
    } finally {
      isReleased = true;
    }
  }
  const { open } = await serve((server) => server.get('/', () => respond(200, endless())));
  const response = await open('/');
  await sleep(700);
  expect(produced).toBeLessThan(40);
  response.destroy();
  await expect.poll(() => isReleased).toBe(true);
});

test('an idle source is cancelled when the client leaves, asks with HEAD, or left before', async () => {
  let cancelled = 0;
  const count = () => cancelled++;
  const eventStream = (source) => respond(200, source, { 'Content-Type': 'text/event-stream' });
  const { open, request, port } = await serve((server) => {
    server.get('/node', () => eventStream(new PassThrough().on('close', count)));
    server.get('/web', () => eventStream(new ReadableStream({ cancel: count })));
    server.get('/late', () => sleep(100, eventStream(new ReadableStream({ cancel: count }))));
  });
  for (const path of ['/node', '/web']) {
    (await open(path)).destroy();
    await request(path, { method: 'HEAD' });
  }
  (await connect(port)).socket.end(head('GET /late'));
  await expect.poll(() => cancelled).toBe(5);
});

test('each event is sent as it happens, also a large one that fills the socket', async () => {
  const events = new PassThrough({ objectMode: true });
  const { port } = await serve((server) =>
    server.get('/', () => respond(200, events, { 'Content-Type': 'text/event-stream' })),
  );
  const connection = await connect(port);
  connection.send(head('GET /'));
  await connection.until('\r\n\r\n');
  events.write('data: one\n\n');
  await connection.until('data: one\n\n');
  connection.socket.pause();
  events.write(`data: ${'x'.repeat(12 * MIB)}\n\n`);
  events.write('data: three');
  await sleep(300);
  connection.socket.resume();
  await expect.poll(() => connection.received.slice(-30).replace(/\r\n\w+\r\n/g, '')).toMatch(/data: three(\r\n)?$/);
});

test('a stream that fails is a 500 before its first byte, and a cut connection after it', async () => {
  const stderr = capture();
  async function* failing(last) {
    yield 'partial';
    yield last();
  }
  const once = respond(200, Readable.from(['x']));
  const { get, open, port } = await serve((server) => {
    server.get('/early', () => sleep(30, respond(200, createReadStream('/no/such/file'))));
    server.get('/midway', () =>
      respond(
        200,
        failing(() => JSON.parse('{')),
      ),
    );
    server.get('/wrong', () =>
      respond(
        200,
        failing(() => 7),
      ),
    );
    server.get('/once', () => once);
  });
  expect((await get('/early')).status).toBe(500);
  expect(await raw(port, head('GET /midway'))).toMatch(/chunked\r\n\r\n7\r\npartial(\r\n)?$/);
  await expect(read(await open('/wrong'))).rejects.toThrow('aborted');
  expect([(await get('/once')).status, (await get('/once')).status]).toEqual([200, 500]);
  expect(stderr()).toMatch(/ENOENT.*SyntaxError.*strings or bytes.*only once/s);
});

test('a stated Content-Length is sent, and a stream that belies it never looks complete', async () => {
  capture();
  const bytes = randomBytes(2 * MIB);
  const { get, request } = await serve((server) => {
    server.get('/:length', (req) =>
      respond(200, Readable.from(piecesOf(bytes, 70_000)), { 'Content-Length': req.params.length }),
    );
    server.head('/sized', fixed(200, null, { 'Content-Length': 1234 }));
  });
  const whole = await get(`/${bytes.length}`);
  expect([whole.headers['content-length'], sha256(whole.bytes)]).toEqual([`${bytes.length}`, sha256(bytes)]);
  expect((await request('/sized', { method: 'HEAD' })).headers['content-length']).toBe('1234');
  for (const length of [bytes.length - 1, bytes.length + 1]) await expect(get(`/${length}`)).rejects.toThrow('aborted');
});

test('a stream that a filter drops is released', async () => {
  const source = new PassThrough();
  const { status } = await serve((server) =>
    server.get('/', { filters: [(_, next) => next() && respond(403)] }, () => respond(200, source)),
  );
  expect([await status('/'), source.destroyed]).toEqual([403, true]);
});

test('nothing is added to an encoded event stream', async () => {
  const late = Readable.from([sleep(300, 'encoded')]);
  const headers = { 'Content-Type': 'text/event-stream', 'Content-Encoding': 'gzip' };
  const { get } = await serve((server) => server.get('/', () => respond(200, late, headers)));
  expect((await get('/')).text).toBe('encoded');
});

test('a stream with a Content-Length is sent as it comes', async () => {
  const source = new PassThrough();
  const { port } = await serve((server) => server.get('/', () => respond(200, source, { 'Content-Length': MIB })));
  const connection = await connect(port);
  connection.send(head('GET /'));
  source.write('first');
  await expect.poll(() => connection.received).toMatch(/Content-Length: 1048576\r\n(.+\r\n)*\r\nfirst$/);
});
