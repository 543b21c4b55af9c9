// @module-tag slow
// uWebSockets.js cuts a quiet socket after 8 to 12 s. These tests outwait that, side by side.

import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'vitest';
import { createServer, fileHandler, fixed, respond, text } from '../../dist/index.js';
import { makeCertificate } from '../support/certificates.js';
import { TEN_SECONDS_IDLE } from '../support/engines.js';
import { folder } from '../support/files.js';
import { connect, digestOf, head, listen, read, sha256, times } from '../support/http.js';

const PAST_ENGINE_TIMEOUT_MS = 14_000;
const large = randomBytes(24 * 1024 * 1024);
const PATHS = ['/bytes', '/stream', '/large.bin'];

function start(finished, serverOptions = {}, listenOptions = {}) {
  const server = createServer(serverOptions);
  server.context('/', fileHandler(folder({ 'large.bin': large }, finished)));
  server.get('/bytes', fixed(200, large));
  server.get('/first/:size', (req) => respond(200, large.subarray(0, Number(req.params.size))));
  server.get('/stream', () => respond(200, Readable.from([large])));
  server.post('/unread-large', fixed(200, 'x'.repeat(20_000)));
  server.get('/chunks/:count', (req) =>
    respond(200, Readable.from(Array(Number(req.params.count)).fill(large.subarray(0, 16_000)))),
  );
  server.post('/unread', async () => text('unread'));
  server.post('/late-reader', { bodyLimit: large.length }, async (req) =>
    text(await sleep(PAST_ENGINE_TIMEOUT_MS).then(() => digestOf(req.stream()))),
  );
  server.post('/slow-answer', async (req) => {
    await sleep(100);
    return sleep(PAST_ENGINE_TIMEOUT_MS, text(await digestOf(req.stream())));
  });
  server.get('/quiet', () =>
    respond(
      200,
      (async function* () {
        yield 'first ';
        yield await sleep(PAST_ENGINE_TIMEOUT_MS, 'last');
      })(),
    ),
  );
  return listen(server, { ...TEN_SECONDS_IDLE, ...listenOptions }, finished);
}

test.concurrent.for(['http', 'https'])(
  'a paused download completes over %s',
  async (scheme, { expect, onTestFinished }) => {
    const { cert, key } = makeCertificate(folder({}, onTestFinished), 'localhost');
    const { open } = await start(onTestFinished, {}, scheme === 'https' ? { tls: { cert, key } } : {});
    await times(PATHS.length, async (index) => {
      const response = await open(PATHS[index]);
      await sleep(PAST_ENGINE_TIMEOUT_MS);
      expect(await digestOf(response), PATHS[index]).toBe(sha256(large));
    });
  },
);

test.concurrent('a client that takes nothing is cut at the send timeout', async ({ expect, onTestFinished }) => {
  const { open } = await start(onTestFinished, { sendTimeoutMs: 300 });
  await times(PATHS.length, async (index) => {
    const response = await open(PATHS[index]);
    await sleep(6000);
    await expect(digestOf(response), PATHS[index]).rejects.toThrow('aborted');
  });
});

test.concurrent('slow handlers and quiet streams are not cut', async ({ expect, onTestFinished }) => {
  const { get, post } = await start(onTestFinished);
  const small = large.subarray(0, 400_000);
  const answers = await Promise.all([get('/quiet'), post('/late-reader', large), post('/slow-answer', small)]);
  expect(answers.map((answer) => answer.text)).toEqual(['first last', sha256(large), sha256(small)]);
});

test.concurrent('idle, half-sent and stalled connections are closed', async ({ expect, onTestFinished }) => {
  const { port } = await start(onTestFinished);
  const upload = (path, body) => head(`POST ${path}`, 'Content-Length: 2') + body;
  const openings = [
    '',
    'GET / HT',
    head('GET /first/1'),
    upload('/unread', 'ab'),
    upload('/unread-large', 'ab'),
    upload('/slow-answer', 'a'),
  ];
  const received = await times(openings.length, async (index) => {
    const connection = await connect(port);
    connection.send(openings[index]);
    return (await connection.closed).slice(0, 12);
  });
  expect(received).toEqual(['', '', 'HTTP/1.1 200', 'HTTP/1.1 200', 'HTTP/1.1 200', '']);
});

// With Linux's default buffers, a socket that is not read fills at about 4 MB.
test.concurrent('a paused download completes when the socket fills on its very last bytes', async ({
  expect,
  onTestFinished,
}) => {
  const { open } = await start(onTestFinished);
  await times(60, async (index) => {
    const count = 235 + (index >> 1);
    const response = await open(index % 2 ? `/chunks/${count}` : `/first/${count * 16_000}`);
    await sleep(PAST_ENGINE_TIMEOUT_MS);
    expect((await read(response)).bytes.length).toBe(count * 16_000);
  });
});

test.concurrent('a connection times out also if its upload ended after the streamed response', async ({
  expect,
  onTestFinished,
}) => {
  const { server, port } = await start(onTestFinished);
  server.post('/streamed', () => respond(200, Readable.from(['x'])));
  const connection = await connect(port);
  connection.send(`${head('POST /streamed', 'Content-Length: 2')}a`);
  await sleep(300);
  connection.send('b');
  expect(await connection.closed).toMatch(/x\r\n0\r\n\r\n$/);
});

test.concurrent('a streamed response closes a connection whose upload is still unfinished', async ({
  expect,
  onTestFinished,
}) => {
  const { server, port } = await start(onTestFinished);
  server.post('/streamed', () => respond(200, Readable.from(['x'])));
  const connection = await connect(port);
  connection.send(`${head('POST /streamed', 'Content-Length: 2')}a`);
  await sleep(3000);
  connection.send('bGET / HT');
  expect(await connection.closed).toMatch(/x\r\n0\r\n(.+\r\n)?\r\n/);
});
