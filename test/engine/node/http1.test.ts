import { readFileSync } from 'node:fs';
import net from 'node:net';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createServer, fixed, inThread, json, respond, text } from '../../../dist/index.js';
import { makeCertificate } from '../../support/certificates.js';
import { folder } from '../../support/files.js';
import { capture, clientFor, connect, head, listen, raw, serve } from '../../support/http.js';
import { keepAsking } from '../../support/load.js';
import { LIBRARY, run, startApp } from '../../support/processes.js';

test('an idle connection is kept for the keep-alive time, and no longer', { tags: 'slow' }, async () => {
  const server = createServer();
  server.get('/', fixed(200, 'ok'));
  const connection = await connect((await listen(server, { keepAliveMs: 5000 })).port);
  connection.send(head('GET /'));
  await sleep(1500);
  connection.send(head('GET /'));
  expect((await connection.closed).match(/timeout=5\b/g)).toHaveLength(2);
});

test('requests that arrive together get their own bytes from a handler that reuses its buffer', async () => {
  const scratch = Buffer.alloc(5000);
  const { port } = await serve((server) =>
    server.get('/:letter/:size', ({ params }) => respond(200, scratch.fill(params.letter).subarray(0, params.size))),
  );
  const asks = ['a/4', 'b/4', 'c/5000', 'd/4'];
  const connections = await Promise.all(asks.map(() => connect(port)));
  for (const [index, ask] of asks.entries()) connections[index].send(head(`GET /${ask}`, 'Connection: close'));
  const answers = await Promise.all(connections.map(({ closed }) => closed));
  expect(answers.map((answer) => answer.split('\r\n\r\n')[1])).toEqual(['aaaa', 'bbbb', 'c'.repeat(5000), 'dddd']);
});

test("requests are answered under a test's fake timers", async () => {
  const { get } = await serve((server) => server.get('/', fixed(200, 'ok')));
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  expect((await get('/')).text).toBe('ok');
});

test('100 Continue is sent once the body is read', async () => {
  const { port } = await serve((server) =>
    server.post('/', async (req) => text(await sleep(50).then(() => req.text()))),
  );
  const connection = await connect(port);
  connection.send(head('POST /', 'Content-Length: 2', 'Expect: 100-Continue', 'Connection: close'));
  await connection.until('100 Continue\r\n\r\n');
  connection.send('ab');
  expect(await connection.closed).toMatch(/200 OK.*ab$/s);
});

test('pipelined requests run one after another, and keep their order with files and bodies', async () => {
  const order = [];
  const { port } = await serve((server) =>
    server.context('/:n', async (req) => {
      await sleep(30 - 10 * req.params.n);
      order.push(req.params.n + (await req.text()));
      return respond(200, Readable.from([`<${req.params.n}>`]));
    }),
  );
  const answers = await raw(
    port,
    `${head('GET /0')}${head('POST /1', 'Content-Length: 1')}x${head('GET /2', 'Connection: close')}`,
  );
  expect([order, answers.match(/<\d>/g)]).toEqual([
    ['0', '1x', '2'],
    ['<0>', '<1>', '<2>'],
  ]);
});

test('requests cannot pile up without limit behind one that waits', { tags: 'slow' }, async () => {
  const { port } = await serve((server) => server.get('/', () => new Promise(() => {})));
  const connection = await connect(port);
  for (let sent = 0; sent < 20 && !connection.socket.destroyed; sent++, await nextTurn())
    connection.send(head('GET /').repeat(1000));
  expect(await connection.closed).toBe('');
});

test.each([
  ['http', 0],
  ['http', 1200],
  ['https', 0],
])('a client that leaves %s %i ms after its request is noticed', { tags: 'slow' }, async (scheme, delayMs) => {
  const signals = [];
  const server = createServer();
  server.get('/', (req) => new Promise(() => signals.push(req.signal)));
  const { cert, key } = makeCertificate(folder(), 'localhost');
  const { port } = await listen(server, scheme === 'https' ? { tls: { cert, key } } : {});
  const socket = (scheme === 'https' ? tls : net).connect({ port, host: '127.0.0.1', rejectUnauthorized: false });
  socket.resume().write(head('GET /'));
  await expect.poll(() => signals.length).toBe(1);
  await sleep(delayMs);
  socket.destroy();
  await expect.poll(() => signals[0].aborted).toBe(true);
});

test('an offer of h2c keeps the connection, and loses no byte of the next request', async () => {
  const seen = [];
  const { port } = await serve((server) =>
    server.context('/', async (req) => seen.push(`${req.path} ${await req.text()}`) && sleep(50, text(''))),
  );
  const connection = await connect(port);
  const body = head('GET /smuggled');
  connection.send(head('GET /1', 'Connection: Upgrade', 'Upgrade: h2c'));
  connection.send(head('POST /2', `Content-Length: ${body.length}`, 'Connection: close'));
  await connection.until('200 OK');
  connection.send(body);
  expect([(await connection.closed).match(/200 OK/g).length, seen]).toEqual([2, ['/1 ', `/2 ${body}`]]);
});

test.each([
  ['head', 'GET /bad HTTP/1.1\nHost: a\n\n', ['/first']],
  ['chunk', `${head('POST /bad', 'Transfer-Encoding: chunked')}1\r\nxy\r\n`, ['/first', '/bad']],
])('a malformed %s gets one 400 in its turn, and ends the connection', async (_, request, paths) => {
  const seen = [];
  const { port } = await serve((server) =>
    server.context('/', async (req) => seen.push(req.path) && text(await sleep(20).then(() => req.text()))),
  );
  const answers = await raw(port, head('GET /first') + request + head('GET /after'));
  expect([answers.match(/(?<=HTTP\/1.1 )\d+/g), seen]).toEqual([['200', '400'], paths]);
});

test('HTTP/1.0 keeps its connection if it asks to, until a body has no known size', async () => {
  const { port } = await serve((server) => {
    server.get('/sized', fixed(200, 'one'));
    server.get('/stream', () => respond(200, Readable.from(['t', 'wo'])));
  });
  const ask = (path) => `GET ${path} HTTP/1.0\r\nConnection: keep-alive\r\n\r\n`;
  expect(await raw(port, ask('/sized') + ask('/stream') + ask('/sized'))).toMatch(
    /Connection: keep-alive.*\r\n\r\noneHTTP.*Connection: close\r\n\r\ntwo$/s,
  );
});

test('what a handler keeps of a request does not keep its head or its read', async () => {
  const source = `
    import { once } from 'node:events';
    import net from 'node:net';
    import { createServer, text } from '${LIBRARY}';
    const [kept, server] = [[], createServer()];
    server.get('/things/:id', (req) => kept.push(req.path, req.params.id, req.url, req.headers.get('x-name')) && text(''));
    const socket = net.connect((await server.listen({ port: 0 })).port, '127.0.0.1');
    const used = () => (gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
    const before = used();
    for (let count = 0; count < 1000; count++) {
      const word = String(count).padStart(20, '0');
      socket.write('GET /things/' + word + '?' + word + ' HTTP/1.1\\r\\nHost: a\\r\\nX-Name: ' + word + '\\r\\nPad: ' + 'x'.repeat(30_000) + '\\r\\n\\r\\n');
      await once(socket, 'data');
    }
    await new Promise((resolve) => setTimeout(resolve, 50, used()));
    console.log(JSON.stringify([kept.length, used() - before]));
    process.exit();`;
  const { stdout } = await run(process.execPath, ['--expose-gc', '--input-type=module', '-e', source]);
  const [count, addedBytes] = JSON.parse(stdout);
  // The heads were 30 MB.
  expect([count, addedBytes < 10_000_000]).toEqual([4000, true]);
});

test('HTTP/1.0 has no chunks', async () => {
  const { port } = await serve((server) => server.post('/', fixed(200)));
  const request = 'POST / HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n';
  expect(await raw(port, request)).toMatch(/^HTTP\/1.1 400/);
});

test('a stream that fails does not look whole over HTTP/1.0', async () => {
  capture();
  async function* failing() {
    yield 'partial';
    throw new Error(await sleep(100, 'broken'));
  }
  const connection = await connect((await serve((server) => server.get('/', () => respond(200, failing())))).port);
  const failure = new Promise((resolve) => connection.socket.on('error', resolve));
  connection.send('GET / HTTP/1.0\r\n\r\n');
  expect((await failure).code).toBe('ECONNRESET');
});

test('a client needs a certificate from the authority, on every host name, and is seen', async () => {
  const keys = folder({
    'who.mjs': `import { json } from '${LIBRARY}'; export default (req) => json(req.clientCertificate.subject);`,
  });
  const [authority, stranger, main, shop] = ['ca', 'stranger', 'localhost', 'shop.test'].map((name) =>
    makeCertificate(keys, name),
  );
  const pat = makeCertificate(keys, 'pat', { issuer: authority });
  const server = createServer();
  const authenticator = async (req) => ({
    outcome: 'success',
    principal: { name: await sleep(5).then(() => req.clientCertificate.subject), realm: 'tls', roles: [] },
  });
  server.get('/', { authenticator }, (req) => json(req.principal.name));
  server.get('/thread', inThread(`${keys}/who.mjs`));
  const hosts = { 'shop.test': { cert: shop.cert, key: shop.key } };
  const { url } = await listen(server, { tls: { cert: main.cert, key: main.key, hosts, clientCa: authority.cert } });
  for (const servername of ['localhost', 'shop.test']) {
    const as = (who) =>
      clientFor(url, {
        servername,
        rejectUnauthorized: false,
        cert: who && readFileSync(who.cert),
        key: who && readFileSync(who.key),
      });
    expect([(await as(pat).get('/')).json(), (await as(pat).get('/thread')).json()]).toEqual(['CN=pat', 'CN=pat']);
    for (const who of [undefined, stranger]) await expect(as(who).get('/')).rejects.toThrow();
  }
  await expect(
    createServer().listen({ port: 0, tls: { cert: main.cert, key: main.key, clientCa: pat.key } }),
  ).rejects.toThrow('not a PEM certificate');
});

test('a reload loses no fresh connection', { tags: 'slow' }, async () => {
  const app = await startApp('');
  const load = keepAsking(app, '/pid', { keepAlive: false });
  for (const round of [1, 2, 3]) {
    app.child.kill('SIGHUP');
    await expect.poll(() => app.stderr.match(/Reloaded/g)?.length).toBe(round);
  }
  const { failures, bodies } = await load.stop();
  expect([failures, bodies.size > 3]).toEqual([[], true]);
});
