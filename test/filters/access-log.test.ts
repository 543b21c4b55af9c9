// @module-tag once
import { PassThrough, Writable } from 'node:stream';
import { expect, test } from 'vitest';
import { deferred } from '../../dist/base/async.js';
import { accessLog, createServer, fileHandler, fixed } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { capture, connect, head, raw, serve, times } from '../support/http.js';
import { LIBRARY, run, startApp } from '../support/processes.js';

const byHeader = (req) => ({
  outcome: 'success',
  principal: { name: decodeURIComponent(req.headers.get('x-user')), realm: 'r', roles: [] },
});

async function logged(level) {
  const stream = new PassThrough();
  let text = '';
  stream.on('data', (chunk) => {
    text += chunk;
  });
  const hanging = deferred();
  const root = folder({ 'a.txt': 'héllo', 'large.bin': Buffer.alloc(40_000_000) });
  const client = await serve((server) => {
    server.filter(accessLog({ level, stream }));
    server.context('/', fileHandler(root));
    server.get('/me', { authenticator: byHeader }, fixed(200, 'é', { 'Set-Cookie': 'id=SECRET' }));
    server.get('/never', () => new Promise(() => hanging.resolve()));
  });
  const lines = async () => {
    await client.server.close();
    return text.split('\n').slice(0, -1);
  };
  return { ...client, root, lines, hanging: hanging.promise, soFar: () => text };
}

test('info is Common Log Format, with the real user and byte count', async () => {
  const { get, request, open, port, lines, hanging, soFar } = await logged('info');
  await get('/me?a=1', { 'x-user': 'pat' });
  await request('/a.txt', { method: 'HEAD' });
  await get('/a.txt', { range: 'bytes=0-1' });
  await get('/%zz');
  const leaving = await connect(port);
  leaving.send(head('GET /never'));
  await hanging;
  leaving.socket.resetAndDestroy();
  await expect.poll(soFar).toContain('GET /never');
  (await open('/large.bin')).destroy();
  const entries = (await lines()).map((line) =>
    line.replace(/\[\d\d\/[A-Z][a-z]{2}\/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}\]/, '[date]'),
  );
  expect(entries.slice(0, 5)).toEqual([
    '127.0.0.1 - pat [date] "GET /me?a=1 HTTP/1.1" 200 2',
    '127.0.0.1 - - [date] "HEAD /a.txt HTTP/1.1" 200 -',
    '127.0.0.1 - - [date] "GET /a.txt HTTP/1.1" 206 2',
    '127.0.0.1 - - [date] "GET /%zz HTTP/1.1" 400 11',
    '127.0.0.1 - - [date] "GET /never HTTP/1.1" 499 -',
  ]);
  expect(Number(/large.bin HTTP\/1.1" 200 (\d+)$/.exec(entries[5])[1])).toBeLessThan(40_000_000);
});

test('verbose adds the file and the headers, and hides secrets', async () => {
  const { get, root, lines } = await logged('verbose');
  await get('/a.txt?x=1&access_token=SECRET', {
    authorization: 'Basic SECRET',
    cookie: 'SECRET',
    'x-api-key': 'SECRET',
    referer: '/?password=SECRET',
    accept: '*/*',
  });
  await get('/me', { 'x-user': 'pat' });
  const all = await lines();
  expect(all).toEqual(
    expect.arrayContaining([
      `File: ${root}/a.txt`,
      '> accept: */*',
      '> cookie: [hidden]',
      '< set-cookie: [hidden]',
      '< accept-ranges: bytes',
    ]),
  );
  expect(all.join()).not.toContain('SECRET');
});

test('json is one object a line', async () => {
  const { get, lines } = await logged('json');
  await get('/me?q="', { 'x-user': 'a%0Ab%E2%80%A8', 'user-agent': 'agent' });
  const [line, ...rest] = await lines();
  expect([rest, line.includes('\u2028')]).toEqual([[], false]);
  expect(JSON.parse(line)).toEqual({
    time: expect.stringMatching(/Z$/),
    requestId: expect.any(String),
    remoteAddress: '127.0.0.1',
    secure: false,
    user: 'a\nb\u2028',
    method: 'GET',
    url: '/me?q="',
    status: 200,
    bytes: 2,
    durationMs: expect.any(Number),
    referer: null,
    userAgent: 'agent',
  });
});

test('a URL, method or name cannot forge a line or a field', async () => {
  const { server, lines } = await logged('info');
  await server.inject({ url: '/me?%0a"\\\x7f\x9b', headers: { 'x-user': 'a%0A1.2.3.4%20-%20%22%1B' } });
  await server.inject({ method: 'G"T', url: '/' });
  expect((await lines()).map((line) => line.replace(/ \[.*?\]/, ''))).toEqual([
    String.raw`127.0.0.1 - a\x0a1.2.3.4\x20-\x20\"\x1b "GET /me?%0a\"\\\x7f\x9b HTTP/1.1" 200 2`,
    String.raw`127.0.0.1 - - "G\"T / HTTP/1.1" 405 18`,
  ]);
});

test('lines are batched, and a stalled stream holds no more than its limit', { tags: 'slow' }, async () => {
  capture();
  const writes = [];
  const stream = new Writable({ write: (chunk) => writes.push(chunk) });
  const server = createServer();
  server.filter(accessLog({ stream }));
  for (let count = 0; count < 10_000; count++) await server.inject({ url: `/${'x'.repeat(2000)}` });
  expect(writes[0].toString().split('\n').length).toBeGreaterThan(10);
  expect(stream.writableLength).toBeLessThan(9 * 1024 * 1024);
  stream.destroy(new Error('closed'));
  expect((await server.inject({ url: '/' })).status).toBe(404);
});

test('lines are flushed when the process exits', async () => {
  const source = `
    const t = await import('${LIBRARY}');
    await t.createFileServer({ root: '.', output: 'info' }).inject({ url: '/last' });
    process.exit(0);`;
  expect((await run(process.execPath, ['--input-type=module', '-e', source])).stdout).toContain('GET /last');
});

test('long lines from several workers arrive whole, all of them, by the time of exit', {
  tags: 'cluster',
}, async () => {
  const app = await startApp('', ['-o', 'json']);
  await times(20, async (index) => {
    for (let round = 0; round < 25; round++) await app.get(`/pid?${String(index % 10).repeat(20_000)}`);
  });
  app.child.kill('SIGTERM');
  expect(await app.exited).toBe(0);
  const urls = app.stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line).url);
  expect(urls.filter((url) => /^\/pid\?(\d)\1{19999}$/.test(url))).toHaveLength(500);
});

test.each(['pause', 'destroy'])(
  'the cluster serves and exits after a %s of its stdout',
  { tags: 'slow' },
  async (method) => {
    const app = await startApp('', ['-o', 'info']);
    app.child.stdout[method]();
    await times(10, async () => {
      for (let round = 0; round < 50; round++) expect(await app.status(`/pid?${'x'.repeat(30_000)}`)).toBe(200);
    });
    app.child.kill('SIGTERM');
    await expect.poll(() => app.child.exitCode).toBe(0);
  },
);

test('only the query is redacted, so a client cannot hide what it fetched', async () => {
  const { port, lines } = await logged('info');
  await raw(port, head('GET /x&token=/../a.txt?jwt=1&access%5Ftoken=2&password[0]=3&page=4', 'Connection: close'));
  expect((await lines())[0]).toContain(
    '/x&token=/../a.txt?jwt=[hidden]&access%5Ftoken=[hidden]&password[0]=[hidden]&page=4 ',
  );
});

test("an OAuth code, and a secret in a value's own query, are hidden", async () => {
  const { get, lines } = await logged('info');
  for (const query of ['code=SECRET&state=1', 'next=/a?token=SECRET&b', 'code=SAVE10']) await get(`/?${query}`);
  expect((await lines()).map((line) => /\?\S+/.exec(line)[0])).toEqual([
    '?code=[hidden]&state=1',
    '?next=/a?token=[hidden]&b',
    '?code=SAVE10',
  ]);
});
