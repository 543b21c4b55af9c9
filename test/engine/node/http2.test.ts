import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import { Duplex, PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { deferred } from '../../../dist/base/async.js';
import { accessLog, createFileServer, fixed, json, respond, text } from '../../../dist/index.js';
import { makeCertificate } from '../../support/certificates.js';
import { descriptorsOf, folder } from '../../support/files.js';
import { capture, digestOf, listen, sha256, times } from '../../support/http.js';

const large = randomBytes(9_000_000);

async function serveHttp2(register = () => {}, options = {}) {
  const { cert, key } = makeCertificate(folder(), 'localhost');
  const server = createFileServer({ root: folder({ 'large.bin': large, 'a.txt': 'héllo' }) });
  register(server);
  const http1 = await listen(server, { tls: { cert, key }, http2: true, ...options });
  const session = connect(http1.url, { rejectUnauthorized: false, maxSessionMemory: 100 }).on('error', () => {});
  onTestFinished(() => session.destroy());
  const open = (path, headers = {}) => session.request({ ':path': path, ...headers }).on('error', () => {});
  const ask = async (path, headers = {}, body = undefined) => {
    const stream = open(path, body ? { ':method': 'POST', ...headers } : headers);
    if (body) stream.end(body);
    const [head] = await once(stream, 'response');
    const bytes = Buffer.concat(await stream.toArray());
    return { status: head[':status'], headers: head, bytes, text: bytes.toString() };
  };
  return { server, http1, session, open, ask };
}

test('files, ranges and validators work, with HTTP/1.1 on the same port', async () => {
  const { ask, http1 } = await serveHttp2();
  expect(await times(6, async () => sha256((await ask('/large.bin')).bytes))).toEqual(Array(6).fill(sha256(large)));
  const { text, headers } = await ask('/a.txt');
  expect([text, (await http1.get('/a.txt')).text]).toEqual(['héllo', 'héllo']);
  expect((await ask('/large.bin', { range: 'bytes=5-9' })).bytes).toEqual(large.subarray(5, 10));
  expect((await ask('/a.txt', { 'if-none-match': headers.etag })).status).toBe(304);
  expect(await ask('/a.txt', { ':method': 'HEAD' })).toMatchObject({ text: '', headers: { 'content-length': '6' } });
});

test('a request reads as over HTTP/1.1, and the log names the protocol', async () => {
  const log = new PassThrough();
  const { ask, http1 } = await serveHttp2((server) => {
    server.filter(accessLog({ stream: log }));
    server.get('/show', (req) =>
      json([req.url, req.secure, req.remoteAddress, req.headers.get('host'), req.headers.get('cookie')], 200, {
        'Set-Cookie': ['a=1', 'b=2'],
        'Keep-Alive': 'timeout=5',
        ETag: ['"a"', '"b"'],
      }),
    );
  });
  const { text, headers } = await ask('/show?q', { cookie: ['c=1', 'd=2'] });
  expect(JSON.parse(text)).toEqual(['/show?q', true, '127.0.0.1', `127.0.0.1:${http1.port}`, 'c=1; d=2']);
  expect(headers['set-cookie']).toEqual(['a=1', 'b=2']);
  expect(String(await once(log, 'data'))).toContain('"GET /show?q HTTP/2.0" 200');
});

test('uploads are read, echoed, limited and refused, each without harm to the connection', async () => {
  const { ask } = await serveHttp2((server) => {
    server.post('/late', async (req) => text(await sleep(200).then(() => digestOf(req.stream()))));
    server.post('/echo', (req) => respond(200, req.stream()));
    server.post('/small', { bodyLimit: 10 }, async (req) => text(await req.text()));
    server.post('/refused', fixed(403, 'no'));
  });
  const [late, echo, small, refused] = await Promise.all(
    ['/late', '/echo', '/small', '/refused'].map((path) => ask(path, {}, large)),
  );
  expect([late.text, sha256(echo.bytes), small.status, refused.text]).toEqual([
    sha256(large),
    sha256(large),
    413,
    'no',
  ]);
  expect((await ask('/a.txt')).status).toBe(200);
});

test('a cancelled stream aborts its exchange alone, and a cut upload never looks whole', async () => {
  const outcomes = [];
  const source = new PassThrough();
  const { ask, open } = await serveHttp2((server) => {
    server.get('/events', () => respond(200, source, { 'content-type': 'text/event-stream' }));
    server.post('/upload', (req) =>
      req.text().then(
        (body) => text(`${outcomes.push(body)}`),
        () => text(`${outcomes.push(req.signal.aborted)}`),
      ),
    );
  });
  const streams = [open('/events'), open('/large.bin'), open('/upload', { ':method': 'POST' })];
  streams[2].write('half');
  await Promise.all(streams.slice(0, 2).map((stream) => once(stream, 'response')));
  for (const stream of streams) stream.destroy();
  await expect.poll(() => [source.destroyed, outcomes]).toEqual([true, [true]]);
  await expect.poll(() => descriptorsOf().filter((target) => target.endsWith('large.bin'))).toEqual([]);
  expect((await ask('/a.txt')).status).toBe(200);
});

test('a stream that fails is reset, and never ends as if whole', async () => {
  capture();
  const { open } = await serveHttp2((server) =>
    server.get('/fails', () => respond(200, Readable.from(['partial', 7]))),
  );
  const stream = open('/fails').resume();
  await new Promise((resolve) => stream.on('close', resolve));
  expect(stream.rstCode).toBe(constants.NGHTTP2_INTERNAL_ERROR);
});

test('streams are limited, and a client that keeps resetting them is sent away', async () => {
  let begun = 0;
  const { session, open } = await serveHttp2((server) => server.get('/never', () => new Promise(() => begun++)));
  expect((await once(session, 'remoteSettings'))[0].maxConcurrentStreams).toBe(128);
  const goaway = once(session, 'goaway');
  for (let round = 0; round < 40 && !session.closed && !session.destroyed; round++) {
    const streams = Array.from({ length: 50 }, () => open('/never'));
    await sleep(20);
    for (const stream of streams) stream.close(constants.NGHTTP2_CANCEL);
  }
  expect([(await goaway)[0], begun < 900]).toEqual([constants.NGHTTP2_ENHANCE_YOUR_CALM, true]);
});

test('a drain sends GOAWAY, and streams in flight finish', async () => {
  const closing = deferred();
  const { server, session, ask } = await serveHttp2((server) =>
    server.get('/slow', () => closing.promise.then(() => sleep(400, text('done')))),
  );
  const slow = ask('/slow');
  await ask('/a.txt');
  const [[code]] = await Promise.all([once(session, 'goaway'), server.close(), closing.resolve()]);
  expect([code, (await slow).text]).toEqual([constants.NGHTTP2_NO_ERROR, 'done']);
});

test('an idle connection is closed after the keep-alive time, but not while a stream is open', {
  tags: 'slow',
}, async () => {
  const { session, ask } = await serveHttp2((server) => server.get('/slow', () => sleep(800, text('done'))), {
    keepAliveMs: 300,
  });
  expect((await ask('/slow')).text).toBe('done');
  await expect.poll(() => session.destroyed).toBe(true);
});

test('a client that just closes its connection aborts its requests', async () => {
  const signals = [];
  const { http1 } = await serveHttp2((server) =>
    server.get('/poll', (req) => new Promise(() => signals.push(req.signal))),
  );
  const socket = tls.connect({ port: http1.port, host: '127.0.0.1', rejectUnauthorized: false, ALPNProtocols: ['h2'] });
  // The session gets a stream of its own, so that it cannot say goodbye on the socket.
  const [toServer, toClient] = [new PassThrough(), new PassThrough()];
  toServer
    .pipe(
      socket.on('error', () => {}),
      { end: false },
    )
    .pipe(toClient, { end: false });
  const createConnection = () => Duplex.from({ readable: toClient, writable: toServer });
  const session = connect(http1.url, { createConnection }).on('error', () => {});
  onTestFinished(() => session.destroy());
  session.request({ ':path': '/poll' }).on('error', () => {});
  await expect.poll(() => signals.length).toBe(1);
  await sleep(100);
  socket.end();
  await expect.poll(() => signals[0].aborted).toBe(true);
});

test.each([{ 'content-length': 100 }, {}])(
  'an upload that is reset after a 204 does not pass for whole (%o)',
  async (headers) => {
    const outcomes = [];
    const { session } = await serveHttp2((server) =>
      server.post('/later', (req) => {
        req
          .bytes()
          .then(String, ({ status }) => status)
          .then((outcome) => outcomes.push(outcome));
        return respond(204);
      }),
    );
    const controller = new AbortController();
    const stream = session
      .request({ ':path': '/later', ':method': 'POST', ...headers }, { signal: controller.signal })
      .on('error', () => {});
    stream.write('abc');
    await once(stream, 'response');
    await sleep(100);
    controller.abort();
    await expect.poll(() => outcomes).toEqual([400]);
  },
);

test('GOAWAY comes before cancelled downloads have used up a session', { tags: 'slow' }, async () => {
  const { session, open } = await serveHttp2((server) => server.get('/bytes', fixed(200, large)));
  const goaway = once(session, 'goaway');
  let count = 0;
  for (; count < 450 && !session.closed; count++) {
    const stream = open('/bytes');
    await Promise.race([once(stream, 'response'), goaway]);
    stream.close(constants.NGHTTP2_CANCEL);
  }
  expect(count).toBeLessThan(300);
  expect((await goaway)[0]).toBe(constants.NGHTTP2_NO_ERROR);
});

test('a head that is too large for HTTP/2 is logged', async () => {
  const stderr = capture();
  const { open } = await serveHttp2((server) => server.get('/wide', fixed(200, 'x', { wide: 'x'.repeat(70_000) })));
  open('/wide');
  await expect.poll(stderr).toMatch(/GET \/wide could not be answered\n.*larger than the 64 KiB/);
});
