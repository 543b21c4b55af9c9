// @module-tag once
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { accessLog, adaptRequest, afterHandler, createServer, text } from '../../dist/index.js';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { head, listen, raw } from '../support/http.js';
import { startApp } from '../support/processes.js';
import { openSocket } from '../support/sockets.js';
import { byKey } from '../support/users.js';

function sites() {
  const server = createServer();
  const named = (name) => (req) => text(`${name} ${req.hostname}`);
  server.filter(afterHandler((_, response) => response.with({ headers: { filtered: 'yes' } })));
  server.context('/', named('own'));
  server.host(['shop.example', 'WWW.shop.example.']).get('/', named('shop'));
  server.host('*.shop.example').get('/', named('tenant'));
  server.host('*.eu.shop.example').get('/', named('eu'));
  server.host('bücher.example').get('/', named('books'));
  server.host('admin.shop.example', { authenticator: byKey }).get('/', named('admin'));
  return server;
}

test.each([
  ['shop.example', '/', 'shop shop.example'],
  ['WWW.Shop.Example.:8443', '/', 'shop www.shop.example'],
  ['a.b.shop.example', '/', 'tenant a.b.shop.example'],
  ['a.eu.shop.example', '/', 'eu a.eu.shop.example'],
  ['xn--bcher-kva.example', '/', 'books xn--bcher-kva.example'],
  ['myshop.example', '/', 'own myshop.example'],
  ['[::1]:80', '/', 'own [::1]'],
  ['[0:0::1]', '/', 'own [::1]'],
  ['shop.example', '/other', 'Not Found'],
  ['admin.shop.example', '/', 'Unauthorized'],
  ['admin.shop.example', '/other', 'Unauthorized'],
])('%s%s gives "%s", over a socket and from inject', async (host, url, answer) => {
  const { server, get } = await listen(sites());
  expect(await get(url, { host })).toMatchObject({ text: answer, headers: { filtered: 'yes' } });
  expect((await server.inject({ url, headers: { host } })).text()).toBe(answer);
});

test('no spelling of a guarded host gets round its guard', async () => {
  const { port } = await listen(sites());
  const ask = async (target, ...hosts) =>
    (
      await raw(
        port,
        [`GET ${target} HTTP/1.1`, ...hosts.map((host) => `Host: ${host}`), 'Connection: close', '', ''].join('\r\n'),
      )
    ).slice(9, 12);
  for (const host of ['ADMIN.shop.example', 'admin.shop.example.', 'admin.shop.example:', ' admin.shop.example:080\t'])
    expect(await ask('/', host), host).toBe('401');
  const malformed = [
    '%61dmin.shop.example',
    'admin.shop.example..',
    '.admin.shop.example',
    'admin.shop.example:1:2',
    'a@admin.shop.example',
    'admin.shop.example,a',
    'admin\xe3\x80\x82shop.example',
  ];
  for (const host of malformed) expect(await ask('/', host), host).toBe('400');
  expect(await ask('/', 'other.example', 'admin.shop.example')).toBe('400');
  // uWebSockets.js takes no absolute target.
  expect(await ask('http://Admin.shop.example./', 'other.example')).toMatch(/401|505/);
  expect(await raw(port, head('GET /', 'X-Forwarded-Host: admin.shop.example', 'Connection: close'))).toMatch(
    /own test$/,
  );
});

test('over HTTP/2, :authority counts and a Host beside it does not', async () => {
  const { cert, key } = makeCertificate(folder(), 'localhost');
  const { url } = await listen(sites(), { engine: 'node', http2: true, tls: { cert, key } });
  const session = connectHttp2(url, { rejectUnauthorized: false }).on('error', () => {});
  onTestFinished(() => session.destroy());
  for (const headers of [
    { ':authority': 'ADMIN.shop.example.:1', host: 'shop.example' },
    { host: 'admin.shop.example' },
  ])
    expect((await once(session.request({ ':path': '/', ...headers }), 'response'))[0][':status']).toBe(401);
});

test("each host has its own sockets, and a rewritten path passes its own host's guards", async () => {
  const server = createServer();
  server.filter(adaptRequest((req) => req.with({ path: req.path.toLowerCase() })));
  for (const [name, group] of [
    ['own', server],
    ['a', server.host('a.test')],
  ]) {
    group.websocket('/socket', () => ({ open: (socket) => socket.send(name) }));
    group.context('/', () => text(name));
    if (name === 'a') group.group('/private', { authenticator: byKey });
  }
  const { url, status } = await listen(server);
  for (const [host, name] of [
    ['a.test', 'a'],
    ['b.test', 'own'],
  ])
    expect(await (await openSocket(url, '/socket', { headers: { host } })).received(1)).toEqual([name]);
  expect([await status('/PRIVATE', { host: 'a.test' }), await status('/PRIVATE', { host: 'b.test' })]).toEqual([
    401, 200,
  ]);
});

test('the JSON log names the host of a host group', async () => {
  const [server, stream] = [sites(), new PassThrough()];
  server.filter(accessLog({ level: 'json', stream }));
  const hosts = [];
  for (const host of ['A.shop.example:1', 'other.example']) {
    await server.inject({ url: '/', headers: { host } });
    hosts.push(JSON.parse((await once(stream, 'data'))[0]).host);
  }
  expect(hosts).toEqual(['a.shop.example', undefined]);
});

test('metrics keep hosts apart, by their registered names', { tags: 'cluster' }, async () => {
  const app = await startApp(`server.host('*.a.test').get('/pid', t.fixed(200));`, ['-w', '1', '--admin-port', '0']);
  for (const host of ['x.a.test', 'y.a.test', 'b.test']) await app.get('/pid', { host });
  expect((await app.admin.get('/metrics')).text.match(/(?<=^turnpike_http_requests_total).*/gm).sort()).toEqual([
    '{route="*.a.test/pid",status="200"} 2',
    '{route="/pid",status="200"} 1',
  ]);
});

test.for(
  ['', [], 'a.test:80', 'http://a.test', 'a.*.test', '*', 'a b', ['b.test', 'SHOP.example']].map((name) => ({ name })),
)('the name $name is refused', ({ name }) => expect(() => sites().host(name)).toThrow(/host/));
