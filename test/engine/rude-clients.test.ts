// @module-tag slow
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import net from 'node:net';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { createServer, fixed, json, respond } from '../../dist/index.js';
import { makeCertificate } from '../support/certificates.js';
import { descriptorsOf, folder, isLinux } from '../support/files.js';
import { capture, connect, digestOf, head, listen, serve, times } from '../support/http.js';
import { startApp } from '../support/processes.js';
import { BINARY, frame, HANDSHAKE } from '../support/sockets.js';

const MIB = 1024 * 1024;

/** Writes the piece again and again, as fast as the socket takes it. Tells how many went out before it closed or stalled. */
async function flood(socket, piece, most, stallMs = 1500) {
  let sent = 0;
  socket.on('error', () => {});
  for (; sent < most && !socket.destroyed; sent++) {
    const written = new Promise((resolve) => socket.write(piece, resolve));
    if ((await Promise.race([written, sleep(stallMs, 'stalled', { ref: false })])) === 'stalled') break;
  }
  return sent;
}

function dial(port) {
  const socket = net.connect(port, '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  return socket;
}

test.each([
  ['an echo that it never reads', '/echo', 200 * MIB, 60],
  ['half a body that an async handler ignores', '/late', 2 * MIB, 1],
])('a client that leaves during %s is a quiet abort', async (_, path, declared, pieces) => {
  const app = await startApp(
    `server.post('/echo', { bodyLimit: 2 ** 30 }, (req) => t.respond(200, req.stream()));
    async function* ticks() { for (;;) yield sleep(20, 'tick'); }
    server.post('/late', () => sleep(200).then(() => t.respond(200, ticks())));`,
    ['-w', '1'],
  );
  const { text: pid } = await app.get('/pid');
  const socket = dial(app.port).pause();
  socket.write(head(`POST ${path}`, `Content-Length: ${declared}`));
  await flood(socket, Buffer.alloc(MIB), pieces, 400);
  socket.destroy();
  await sleep(500);
  expect([(await app.get('/pid')).text, app.stderr]).toEqual([pid, '']);
});

test('the shutdown hooks run when the grace period ends on a paused upload', async () => {
  capture();
  let hasRunHook = false;
  const { port, server } = await serve((server) => server.post('/', () => new Promise(() => {})));
  server.onShutdown(() => {
    hasRunHook = true;
  });
  dial(port)
    .on('error', () => {})
    .write(head('POST /', `Content-Length: ${9 * MIB}`) + 'x'.repeat(2 * MIB));
  await sleep(300);
  await server.close({ graceMs: 50 });
  expect(hasRunHook).toBe(true);
});

test.each([{}, { 'content-length': 10 ** 9 }])('a busy source lets other requests in (%o)', async (headers) => {
  let isOtherServed = false;
  function* busy() {
    for (let count = 0; count < 3000 && !isOtherServed; count++) {
      for (const until = performance.now() + 2; performance.now() < until; );
      yield 'x';
    }
    servedMeanwhile.push(isOtherServed);
    yield Buffer.alloc(MIB);
    yield new Promise(() => {});
  }
  const servedMeanwhile = [];
  const { port, status } = await serve((server) => {
    server.get('/busy', () => respond(200, Readable.from(busy()), headers));
    server.get('/other', fixed(200));
  });
  dial(port).write(head('GET /busy'));
  await sleep(30);
  isOtherServed = (await status('/other')) === 200;
  await expect.poll(() => servedMeanwhile).toEqual([true]);
});

test.each([
  ['HEAD', 200, 'x', {}],
  ['GET', 304, null, {}],
  ['GET', 302, null, { location: `/${'x'.repeat(3000)}` }],
  ['GET', 200, 'x'.repeat(1000), { connection: 'close' }],
])('a client that pipelines %s for %i and never reads is stopped', async (method, status, body, headers) => {
  const response = respond(status, body, headers);
  const responseBytes = JSON.stringify([...response.headers, method === 'GET' && body]).length + 60;
  let answered = 0;
  const { port } = await serve((server) => server.get('/', () => ++answered && response));
  const socket = dial(port).pause();
  const batch = head(`${method} /`).repeat(50);
  socket.on('error', () => {});
  for (let before = -1; !socket.destroyed && answered > before && answered * responseBytes < 30 * MIB; ) {
    before = answered;
    for (let count = 0; count < 40; count++, await nextTurn()) socket.write(batch);
    if (answered === before) await sleep(300);
  }
  expect(answered).toBeGreaterThan(0);
  expect(answered * responseBytes).toBeLessThan(20 * MIB);
});

test('ordinary clients hardly notice that', async () => {
  const { request } = await serve((server) => server.get('/', fixed(304, null, { etag: `"${'x'.repeat(200)}"` })));
  const agent = new Agent({ keepAlive: true });
  const answers = await times(8, async () => {
    const seen = [];
    while (seen.length < 800) seen.push(await request('/', { agent }));
    return seen;
  });
  agent.destroy();
  expect(new Set(answers.flat().map(({ status }) => status))).toEqual(new Set([304]));
  expect(answers.flat().filter(({ headers }) => headers.connection === 'close').length).toBeLessThan(20);
});

test.each([
  ['requests', '', head('GET /slow')],
  ['one-byte chunks', head('POST /', 'Transfer-Encoding: chunked'), '1\r\nx\r\n'],
  ['messages', head('GET /socket', ...Object.entries(HANDSHAKE).map((pair) => pair.join(': '))), frame(BINARY, 'xx')],
])('an endless flood of %s does not hang the worker', async (_, opening, unit) => {
  const app = await startApp(
    `server.post('/', { bodyLimit: 2 ** 30 }, async (req) => { for await (const _ of req.stream()); return t.text(''); });
    server.get('/slow', () => { for (const end = performance.now() + 0.2; performance.now() < end; ); return t.text('x'); });
    server.websocket('/socket', () => ({ message() { for (const end = performance.now() + 0.2; performance.now() < end; ); } }));`,
    ['-w', '1', '--hang-timeout', '4'],
  );
  const { text: pid } = await app.get('/pid');
  const socket = dial(app.port).resume();
  socket.write(opening);
  const flooding = flood(socket, Buffer.alloc(MIB - (MIB % unit.length), unit), 2000, 7000);
  await Promise.race([flooding, sleep(7000)]);
  socket.destroy();
  expect([(await app.get('/pid')).text, app.stderr]).toEqual([pid, '']);
});

test.runIf(isLinux)('a fast upload to a slow reader stays under its ceiling, and completes', async () => {
  const app = await startApp(
    `const { createHash } = await import('node:crypto');
    server.post('/', { bodyLimit: 2 ** 30 }, async (req) => {
      const hash = createHash('sha256');
      let [most, count] = [0, 0];
      await sleep(1000);
      for await (const chunk of req.stream()) {
        if (count++ % 50 === 0) most = Math.max(most, (gc(), await sleep(20), gc(), process.memoryUsage().arrayBuffers));
        hash.update(chunk);
      }
      return t.json({ most, digest: hash.digest('hex') });
    });`,
    ['-w', '1'],
    { env: { NODE_OPTIONS: '--expose-gc' } },
  );
  const pieces = Array(75).fill(randomBytes(4 * MIB + 1));
  const connection = await connect(app.port);
  connection.send(head('POST /', `Content-Length: ${pieces.length * pieces[0].length}`, 'Connection: close'));
  for (const piece of pieces) connection.socket.write(piece);
  const { most, digest } = JSON.parse((await connection.closed).split('\r\n\r\n')[1]);
  expect(digest).toBe(await digestOf(pieces));
  expect(most).toBeLessThan(30 * MIB);
  expect(descriptorsOf(app.workers()[0]).filter((target) => target.includes('(deleted)'))).toEqual([]);
});

test.each([fixed(403, 'no way'), fixed(403, 'x'), fixed(204), () => respond(403, Readable.from(['no way']))])(
  'over HTTPS, a request that shares a write with the tail of a refused body is answered (%#)',
  async (handler) => {
    const { cert, key } = makeCertificate(folder(), 'localhost');
    const server = createServer();
    server.post('/', handler);
    server.get('/next', () => json('next'));
    const { port } = await listen(server, { tls: { cert, key } });
    const socket = tls.connect({ port, host: '127.0.0.1', ca: readFileSync(cert) });
    await once(socket, 'secureConnect');
    socket.write(head('POST /', 'Content-Length: 200000') + 'x'.repeat(199_000));
    await sleep(200);
    socket.write('x'.repeat(1000) + head('GET /next', 'Connection: close'));
    expect(Buffer.concat(await socket.toArray()).toString()).toMatch(/^HTTP\/1.1 (403|204).*"next"$/s);
  },
);
