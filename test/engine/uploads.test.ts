import { randomBytes } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { deferred } from '../../dist/base/async.js';
import { fixed, json, respond, text } from '../../dist/index.js';
import { capture, connect, digestOf, head, raw, serve, sha256, times } from '../support/http.js';

const MIB = 1024 * 1024;
const CHUNKED = { 'transfer-encoding': 'chunked' };

test.each([0, 1, 70_000, 5 * MIB])('a body of %i bytes is whole when first read after an await', async (size) => {
  const body = randomBytes(size);
  const { post } = await serve((server) => {
    server.post('/bytes', async (req) => text(await sleep(50).then(async () => sha256(await req.bytes()))));
    server.post('/stream', async (req) => text(await sleep(50).then(() => digestOf(req.stream()))));
    server.post('/again', async (req) => text(await req.text().then(() => digestOf(req.stream()))));
  });
  for (const path of ['/bytes', '/stream', '/again']) {
    expect((await post(path, body)).text).toBe(sha256(body));
    expect((await post(path, body, CHUNKED)).text).toBe(sha256(body));
  }
});

test('the limit is 16 MiB, or that of the route', async () => {
  const measure = async (req) => json((await req.bytes()).length);
  const { post } = await serve((server) => {
    server.post('/usual', measure);
    server.post('/large', { bodyLimit: 20 * MIB }, measure);
    server.group('/small', { bodyLimit: 10 }).post('/stream', async (req) => text(await digestOf(req.stream())));
  });
  const over = Buffer.alloc(16 * MIB + 1);
  for (const headers of [{}, CHUNKED]) {
    expect((await post('/usual', over.subarray(1), headers)).json()).toBe(16 * MIB);
    expect(await post('/usual', over, headers)).toMatchObject({ status: 413, headers: { connection: 'close' } });
    expect((await post('/large', over, headers)).json()).toBe(over.length);
    expect((await post('/small/stream', 'x'.repeat(11), headers)).status).toBe(413);
  }
});

test.each([
  ['announced', head('POST /', 'Content-Length: 999999999999', 'Expect: 100-continue')],
  ['sent whole', `${head('POST /', 'Content-Length: 5')}12345`],
  ['chunked and unfinished', `${head('POST /', 'Transfer-Encoding: chunked')}5\r\n12345\r\n`],
])('a body over the limit that is %s gets 413, and the connection closes', { tags: 'slow' }, async (_, request) => {
  const { port } = await serve((server) => server.post('/', { bodyLimit: 4 }, async (req) => text(await req.text())));
  expect(await raw(port, request)).toMatch(/HTTP\/1.1 413 .*connection: close.*limit of 4 bytes$/is);
});

test.each([fixed(401, 'no way'), fixed(204), async () => text('x')])(
  'an unread body leaves the connection usable',
  async (handler) => {
    const { port } = await serve((server) => {
      server.post('/', handler);
      server.get('/next', fixed(200, 'next'));
    });
    const connection = await connect(port);
    connection.send(`${head('POST /', 'Content-Length: 2')}ab${head('POST /', `Content-Length: ${MIB}`)}`);
    await sleep(50);
    connection.send('x'.repeat(MIB) + head('GET /next', 'Connection: close'));
    expect((await connection.closed).match(/HTTP\/1.1 \d+|next$/g)).toHaveLength(4);
  },
);

test('JSON and forms are parsed, and malformed ones are 400', async () => {
  const { post, url } = await serve((server) => {
    server.post('/json', async (req) => json(await req.json()));
    server.post('/form', async (req) => {
      const entries = [...(await req.form())].map(async ([name, value]) => [name, (await value.text?.()) ?? value]);
      return json(await Promise.all(entries));
    });
  });
  const typed = (type) => ({ 'content-type': type });
  const urlEncoded = typed('application/x-www-form-urlencoded; charset=UTF-8');
  expect((await post('/json', '\ufeff{"é":1}')).json()).toEqual({ é: 1 });
  expect((await post('/form', 'a=1+2&a=%C3%A9', urlEncoded)).json()).toEqual([
    ['a', '1 2'],
    ['a', 'é'],
  ]);
  const body = new FormData();
  body.append('file', new Blob(['content']), 'a.txt');
  expect(await (await fetch(`${url}/form`, { method: 'POST', body })).json()).toEqual([['file', 'content']]);

  for (const bad of ['', '{', Buffer.of(0x22, 0xff, 0x22)]) expect((await post('/json', bad)).status).toBe(400);
  expect((await post('/form', 'a=%ff', urlEncoded)).status).toBe(400);
  expect((await post('/form', '--x\r\nbroken', typed('multipart/form-data; boundary=x'))).status).toBe(400);
  expect((await post('/form', '{}', typed('application/json'))).status).toBe(415);
});

test('a reader that waits holds the sender back', { tags: 'slow' }, async () => {
  const gate = new PassThrough();
  const { port } = await serve((server) =>
    server.post('/', { bodyLimit: 2 ** 30 }, async (req) => {
      await gate.toArray();
      return text(await digestOf(req.stream()));
    }),
  );
  const piece = randomBytes(MIB);
  const connection = await connect(port);
  connection.send(head('POST /', `Content-Length: ${100 * MIB}`, 'Connection: close'));
  let written = 0;
  const sending = (async () => {
    for (; written < 100; written++) await new Promise((resolve) => connection.socket.write(piece, resolve));
  })();
  await sleep(700);
  expect(written).toBeLessThan(50);
  gate.end();
  await sending;
  expect(await connection.closed).toContain(await digestOf(Array(100).fill(piece)));
});

test('many uploads pause and resume at once, some echoed as they arrive', { tags: 'slow' }, async () => {
  async function* slowly(stream) {
    for await (const chunk of stream) yield await sleep(3, chunk);
  }
  const { post } = await serve((server) => {
    server.post('/0', async (req) => text(await digestOf(slowly(req.stream()))));
    server.post('/1', (req) => respond(200, slowly(req.stream())));
  });
  await times(30, async (index) => {
    const body = randomBytes(4 * MIB + index);
    const response = await post(`/${index % 2}`, body);
    expect(index % 2 ? sha256(response.bytes) : response.text).toBe(sha256(body));
  });
});

test('a client that leaves midway fails the read, aborts the signal, and crashes nothing', async () => {
  const stderr = capture();
  const outcomes = [];
  const { port } = await serve((server) => {
    server.post('/bytes', (req) => req.bytes().finally(() => outcomes.push(req.signal.aborted)));
    server.post('/pipe', (req) =>
      req
        .stream()
        .on('close', () => outcomes.push(true))
        .pipe(new PassThrough())
        .toArray(),
    );
    server.post('/signal', (req) => sleep(60_000, null, { signal: req.signal }).finally(() => outcomes.push(true)));
  });
  await times(3, async (index) => {
    const connection = await connect(port);
    connection.socket.end(`${head(`POST /${['bytes', 'pipe', 'signal'][index]}`, 'Content-Length: 10')}abc`);
  });
  await expect.poll(() => outcomes).toEqual([true, true, true]);
  expect(stderr()).toBe('');
});

test.each([null, 'x'.repeat(20_000)])(
  'a 413 that a filter has reworded closes the connection too (%#)',
  async (body) => {
    const filters = [async (_, next) => respond((await next()).status, body)];
    const { port } = await serve((server) => server.context('/', { bodyLimit: 4, filters }, fixed(200)));
    const connection = await connect(port);
    connection.send(`${head('POST /', 'Content-Length: 5')}12345`);
    await sleep(200);
    connection.send(head('GET /'));
    expect((await connection.closed).match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 413']);
  },
);

test('a handler that misses the overflow of a piped body does not hold up the 413', { tags: 'slow' }, async () => {
  const { port } = await serve((server) =>
    server.post('/', { bodyLimit: 4 }, (req) => req.stream().pipe(new PassThrough()).toArray()),
  );
  expect(await raw(port, `${head('POST /', 'Transfer-Encoding: chunked')}5\r\n12345\r\n0\r\n\r\n`)).toMatch(
    /^HTTP\/1.1 413/,
  );
});

test('a body in thousands of tiny chunks is whole', async () => {
  const { port } = await serve((server) => server.post('/', async (req) => text(await req.text())));
  const body = randomBytes(2500).toString('hex');
  const request = head('POST /', 'Transfer-Encoding: chunked', 'Connection: close');
  expect(await raw(port, `${request}${body.replace(/./g, '1\r\n$&\r\n')}0\r\n\r\n`)).toContain(body);
});

test.each([text('accepted'), respond(204), undefined])(
  'a reader in the background fails once the response is over (%#)',
  { tags: 'slow' },
  async (response) => {
    const outcome = deferred();
    const { port } = await serve((server) =>
      server.post('/', (req) => {
        digestOf(req.stream()).catch(outcome.resolve);
        return response ?? respond(202, new Blob(['streamed']).stream());
      }),
    );
    (await connect(port)).send(`${head('POST /', 'Content-Length: 10')}abc`);
    expect((await outcome.promise).message).toContain('before the request body was read');
  },
);
