// @module-tag once
import { readFileSync } from 'node:fs';
import https from 'node:https';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { capture, connect, head, read, times } from '../support/http.js';
import { keepAsking } from '../support/load.js';
import { freePort } from '../support/ports.js';
import { launch } from '../support/processes.js';
import { echo, proxyTo, startUpstream } from '../support/upstreams.js';

const saying = (word) => (_, res) => res.end(word);
const deadUrl = async () => `http://127.0.0.1:${await freePort()}`;
const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

test('connections are pooled, and a Unix socket serves too', async () => {
  const path = join(folder(), 'app.sock');
  let connections = 0;
  (await startUpstream(saying('unix'), { path })).server.on('connection', () => connections++);
  const { get } = await proxyTo(`unix:${path}`);
  for (let count = 0; count < 5; count++) expect((await get('/')).text).toBe('unix');
  expect(connections).toBe(1);
});

test.each(['127.0.0.1', ...(hasIpv6 ? ['::1'] : [])])('localhost is found on %s', async (host) => {
  const { port } = await startUpstream(saying('here'), { host });
  expect((await (await proxyTo(`http://localhost:${port}`)).get('/')).text).toBe('here');
});

test("an HTTPS upstream is verified by its own name, whatever the client's Host", async () => {
  const stderr = capture();
  const [right, wrong] = ['localhost', 'shop.example'].map((name) => makeCertificate(folder(), name));
  const statusWith = async ({ cert, key }, ca) => {
    const { port } = await startUpstream(echo, {
      server: https.createServer({ cert: readFileSync(cert), key: readFileSync(key) }),
    });
    return (await proxyTo(`https://localhost:${port}`, { ca, keepHost: true })).status('/', { host: 'shop.example' });
  };
  expect([await statusWith(right, right.cert), await statusWith(right, right.pem)]).toEqual([200, 200]);
  expect([await statusWith(right, undefined), await statusWith(wrong, wrong.cert)]).toEqual([502, 502]);
  expect(stderr()).toMatch(/self.signed certificate.*does not match/s);
});

test('no upstream gives 502, and a silent one 504; only the log says which and why', async () => {
  const stderr = capture();
  const [dead, silent] = [await deadUrl(), await startUpstream(() => {})];
  expect(await (await proxyTo(dead)).get('/')).toMatchObject({ status: 502, text: 'Bad Gateway' });
  expect(await (await proxyTo(silent.url, { timeoutMs: 300 })).get('/')).toMatchObject({
    status: 504,
    text: 'Gateway Timeout',
  });
  expect(stderr()).toMatch(
    new RegExp(`${dead} failed: connect ECONNREFUSED.*${silent.url} failed: nothing came within 300 ms`, 's'),
  );
  expect(stderr()).toMatch(/ERROR GET \/ failed[^\n]*\n {2}The upstream \S+ failed: nothing came within 300 ms\n$/);
});

test.each([5, 300_000])('a POST of %i bytes goes to another upstream when one refuses to connect', async (size) => {
  const { post } = await proxyTo([await deadUrl(), (await startUpstream()).url, await deadUrl()]);
  expect(await times(3, async () => (await post('/', 'x'.repeat(size))).json().body.length)).toEqual([
    size,
    size,
    size,
  ]);
});

test('on a connection that has gone stale, a GET or PUT is sent again, and a POST never', async () => {
  const upstream = await startUpstream((req, res) => {
    if (req.socket.wasUsed) req.socket.destroy();
    else echo(Object.assign(req.socket, { wasUsed: true }) && req, res);
  });
  const { request } = await proxyTo(upstream.url);
  const statuses = [];
  for (const method of ['GET', 'GET', 'PUT', 'POST'])
    statuses.push((await request('/', { method, body: method === 'GET' ? undefined : 'body' })).status);
  expect([statuses, upstream.seen]).toEqual([
    [200, 200, 200, 502],
    ['GET /', 'GET /', 'GET /', 'PUT /', 'PUT /', 'POST /'],
  ]);
});

test('a POST that an upstream took and dropped goes to no other', async () => {
  const upstreams = await times(2, () => startUpstream((req) => req.socket.destroy()));
  const { post } = await proxyTo(upstreams.map(({ url }) => url));
  expect([(await post('/', 'once')).status, upstreams.flatMap(({ seen }) => seen)]).toEqual([502, ['POST /']]);
});

test('the least busy upstream gets the request', async () => {
  const upstreams = await times(2, (index) =>
    startUpstream((req, res) => req.url === '/hold' || res.end(String(index))),
  );
  const { get, port } = await proxyTo(upstreams.map(({ url }) => url));
  (await connect(port)).send(head('GET /hold'));
  await expect.poll(() => upstreams.flatMap(({ seen }) => seen)).toHaveLength(1);
  const idle = String(upstreams.findIndex(({ seen }) => seen.length === 0));
  for (let count = 0; count < 4; count++) expect((await get('/')).text).toBe(idle);
});

test.each([undefined, '/health'])(
  'a failed upstream rests, and comes back (healthPath: %s)',
  { tags: 'slow' },
  async (healthPath) => {
    const stderr = capture();
    const port = await freePort();
    const { get } = await proxyTo([`http://127.0.0.1:${port}`, (await startUpstream(saying('other'))).url], {
      healthPath,
    });
    expect(await times(4, async () => (await get('/')).text)).toEqual(Array(4).fill('other'));
    let isHealthy = false;
    const back = await startUpstream(
      (req, res) => res.writeHead(req.url !== '/health' || isHealthy ? 200 : 503).end('back'),
      { port },
    );
    if (healthPath) {
      await expect.poll(() => back.seen.length).toBeGreaterThan(1);
      for (let count = 0; count < 4; count++) expect((await get('/')).text).toBe('other');
    }
    isHealthy = true;
    await expect.poll(async () => (await get('/')).text).toBe('back');
    expect(stderr().match(/has failed, and rests|is back/g)).toEqual(['has failed, and rests', 'is back']);
  },
);

test.each(['before the head', 'during the body'])(
  'a client that leaves %s aborts the upstream, quietly',
  async (when) => {
    const stderr = capture();
    let isAborted = false;
    const upstream = await startUpstream((_, res) => {
      res.on('close', () => {
        isAborted = true;
      });
      if (when === 'during the body') res.write('start');
    });
    const connection = await connect((await proxyTo(upstream.url)).port);
    connection.send(head('GET /'));
    await (when === 'during the body' ? connection.until('start') : expect.poll(() => upstream.seen).toHaveLength(1));
    connection.socket.resetAndDestroy();
    await expect.poll(() => isAborted).toBe(true);
    expect(stderr()).toBe('');
  },
);

test.each([{}, { 'content-length': 1_000_000 }])(
  'an upstream that dies in mid-body cuts the response (%o)',
  async (headers) => {
    const stderr = capture();
    const upstream = await startUpstream((_, res) => res.writeHead(200, headers).write('partial'));
    const response = await (await proxyTo(upstream.url)).open('/');
    upstream.stop();
    await expect(read(response)).rejects.toThrow('aborted');
    expect(stderr()).toMatch(new RegExp(`${upstream.url} failed: (it closed the connection|read ECONNRESET)`));
  },
);

test('a client that does not read holds the upstream back, and an upstream the client', { tags: 'slow' }, async () => {
  const piece = Buffer.alloc(2 ** 20);
  const written = { down: 0, up: 0 };
  async function pump(stream, way) {
    for (; written[way] < 300 && !stream.destroyed; written[way]++)
      await new Promise((resolve) => stream.write(piece, resolve));
  }
  const { url } = await startUpstream((req, res) => req.method === 'GET' && pump(res, 'down'));
  const { open, port } = await proxyTo(url, {}, '/', { bodyLimit: 2 ** 30 });
  await open('/');
  const uploader = await connect(port);
  uploader.send(head('POST /', `Content-Length: ${300 * piece.length}`));
  pump(uploader.socket, 'up');
  await sleep(2000);
  expect([written.down > 0, written.down < 100, written.up > 0, written.up < 100]).toEqual([true, true, true, true]);
});

test('killing one of two upstreams under load fails no GET', { tags: 'slow' }, async () => {
  const source = `const server = require('node:http').createServer((_, res) => setTimeout(() => res.end(String(process.pid)), 2));
    server.listen(0, '127.0.0.1', () => console.log('port', String(server.address().port)));`;
  const programs = [0, 1].map(() => launch(process.execPath, ['-e', source]));
  const urls = await times(2, async (index) => `http://127.0.0.1:${(await programs[index].until(/port (\d+)\n/))[1]}`);
  const load = keepAsking(await proxyTo(urls), '/', { clients: 32 });
  await expect.poll(() => load.bodies.size === 2 && load.count > 1000).toBe(true);
  programs[0].child.kill('SIGKILL');
  await programs[0].exited;
  const countAtKill = load.count;
  await expect.poll(() => load.count).toBeGreaterThan(countAtKill + 1000);
  expect((await load.stop()).failures).toEqual([]);
});

test('an upstream that refuses an upload and closes is heard, and does not rest', async () => {
  const stderr = capture();
  const { url } = await startUpstream((_, res) => res.writeHead(413, { connection: 'close' }).end('No'));
  const { port } = await proxyTo(url);
  for (let count = 0; count < 5; count++) {
    const client = await connect(port);
    client.socket.write(head('POST /', 'Content-Length: 4000000') + 'x'.repeat(4_000_000));
    await client.until('\r\n\r\n');
    expect(client.received).toMatch(/^HTTP\/1.1 413/);
    client.socket.destroy();
  }
  expect(stderr()).not.toContain('rests');
});

test.each([
  ['dies between its head and its body', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n'],
  ['switches protocols unasked', 'HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n'],
  ['uses another transfer coding', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n'],
])('a GET goes to another upstream when one %s', async (_, answer) => {
  const broken = await startUpstream((req) => req.socket.end(answer));
  const { get } = await proxyTo([broken.url, (await startUpstream(saying('good'))).url]);
  expect(await times(2, async () => (await get('/')).text)).toEqual(['good', 'good']);
  expect(broken.seen).not.toEqual([]);
});

test('an upstream that times out rests', async () => {
  const stderr = capture();
  const silent = await startUpstream(() => {});
  expect(await (await proxyTo(silent.url, { timeoutMs: 100 })).status('/')).toBe(504);
  expect(stderr()).toContain(`${silent.url} has failed, and rests`);
});

test('the timeout ends with the head of the answer', { tags: ['slow'] }, async () => {
  const { url } = await startUpstream(async (_, res) => {
    res.writeHead(200, { 'content-length': 4 }).flushHeaders();
    res.end(await sleep(3000, 'late'));
  });
  expect((await (await proxyTo(url, { timeoutMs: 2000 })).get('/')).text).toBe('late');
});

/** An upstream that writes these bytes for the path `/odd`, and answers any other as usual. */
async function oddUpstream(write) {
  const upstream = await startUpstream((req, res) => (req.url === '/odd' ? write(req.socket) : res.end('usual')));
  return proxyTo(upstream.url);
}

test.each([
  ['two lengths', 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab'],
  ['a length and chunks', 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n'],
  ['a signed length', 'HTTP/1.1 200 OK\r\nContent-Length: +1\r\n\r\na'],
  ['a malformed chunk', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nz\r\n'],
  ['a folded line', 'HTTP/1.1 200 OK\r\nA: b\r\n c\r\nContent-Length: 0\r\n\r\n'],
  ['no HTTP at all', 'SSH-2.0-server\r\n\r\n'],
])('an answer with %s gives 502, and spoils no later one', async (_, answer) => {
  const { get, status } = await oddUpstream((socket) => socket.write(answer));
  expect([await status('/odd'), (await get('/')).text]).toEqual([502, 'usual']);
});

test('an answer that ends with a reset does not look whole', async () => {
  capture();
  const { get } = await oddUpstream((socket) => {
    socket.write('HTTP/1.1 200 OK\r\n\r\npartial');
    socket.resetAndDestroy();
  });
  const outcome = await get('/odd').then(
    ({ status }) => status,
    () => 'cut',
  );
  expect([502, 'cut']).toContain(outcome);
});

test("bytes behind an answer never become another request's", async () => {
  const answerOf = (text) => `HTTP/1.1 200 OK\r\nContent-Length: ${text.length}\r\n\r\n${text}`;
  const { get } = await oddUpstream((socket) => socket.write(answerOf('first') + answerOf('stray')));
  expect([(await get('/odd')).text, (await get('/')).text]).toEqual(['first', 'usual']);
});

test.each([
  ['ends with its connection', 'HTTP/1.0 200\r\nX-Word: voil\xc3\xa0\r\n\r\nwhole'],
  [
    'has hints, chunks and a trailer',
    'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nX-Word: voil\xc3\xa0\r\nTransfer-Encoding: chunked\r\n\r\n2 \r\nwh\r\n3 ; a = b;c\r\nole\r\n0\r\nA: b\r\n\r\n',
  ],
])('an answer that %s is read, though it comes a byte at a time', async (_, answer) => {
  const { get } = await oddUpstream(async (socket) => {
    for (const byte of answer)
      await new Promise((resolve) => socket.write(byte, 'latin1', () => setImmediate(resolve)));
    socket.end();
  });
  expect(await get('/odd')).toMatchObject({ text: 'whole', headers: { 'x-word': 'voil\xc3\xa0' } });
});

test('each of many requests at once gets its own answer, while others leave half way', async () => {
  const { url } = await startUpstream((req, res) => res.end(req.url.repeat(Number(req.url.slice(1)) * 500)));
  const { get, open } = await proxyTo(url);
  const isRight = await times(8, async (client) => {
    for (let size = client + 1; size < 100; size += 8) {
      if (size % 3 === 0) (await open(`/${size}`)).destroy();
      else if ((await get(`/${size}`)).text !== `/${size}`.repeat(size * 500)) return false;
    }
    return true;
  });
  expect(isRight).toEqual(Array(8).fill(true));
});
