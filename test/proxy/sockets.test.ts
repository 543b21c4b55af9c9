// @module-tag once
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { basicAuth, proxy, text } from '../../dist/index.js';
import { engine } from '../support/engines.js';
import { basic, connect, head, serve, sha256 } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { openSocket } from '../support/sockets.js';
import { proxyTo, startUpstream } from '../support/upstreams.js';
import { quickHash } from '../support/users.js';

/** `next` gives the upstream's side of the next socket, and its request. */
async function socketUpstream(options = {}) {
  const upstream = await startUpstream();
  const sockets = new WebSocketServer({ server: upstream.server, ...options });
  sockets.on('connection', (socket) => socket.on('error', () => {}));
  onTestFinished(() => sockets.clients.forEach((socket) => void socket.terminate()));
  return { ...upstream, sockets, next: () => once(sockets, 'connection') };
}

async function pair(routeOptions = {}, clientOptions = {}) {
  const upstream = await socketUpstream();
  const front = await proxyTo(upstream.url, {}, '/', routeOptions);
  const [[far], near] = await Promise.all([upstream.next(), openSocket(front.url, '/', clientOptions)]);
  return { near, far, front };
}

test('the path, the subprotocol, cookies and messages pass, from the very first', async () => {
  const upstream = await socketUpstream({ handleProtocols: () => 'b' });
  upstream.sockets.on('headers', (lines) => lines.push('Set-Cookie: c=1'));
  upstream.sockets.on('connection', (socket, { url, headers }) => {
    socket.send(`${url} ${headers['x-forwarded-for']} ${headers.cookie}`);
    socket.on('message', (data, binary) => socket.send(data, { binary }));
  });
  // The handler is wrapped, and is made while the server listens.
  const { url, server } = await serve(() => {});
  const handler = proxy([`http://127.0.0.1:${await freePort()}`, upstream.url], { stripPrefix: true });
  server.context('/old', (req) => handler(req));
  const socket = await openSocket(url, '/old/a%2Fb?x=%2B', { protocols: ['a', 'b'], headers: { cookie: 'd=2' } });
  const large = randomBytes(3_000_000);
  for (const message of ['žluť', large]) socket.send(message);
  const [greeting, word, bytes] = await socket.received(3);
  expect([socket.protocol, socket.headers['set-cookie']]).toEqual(['b', ['c=1']]);
  expect([greeting, word, sha256(bytes)]).toEqual(['/a%2Fb?x=%2B 127.0.0.1 d=2', 'žluť', sha256(large)]);
});

test('close codes pass both ways, and a reset on either side ends the other', async () => {
  const endings = [
    [({ far }) => far.close(4001, 'why'), 'near', 4001, 'why'],
    [({ near }) => near.close(4002, 'because'), 'far', 4002, 'because'],
    [({ far }) => far._socket.resetAndDestroy(), 'near', 1014, ''],
    [({ near }) => near._socket.resetAndDestroy(), 'far', 1006, ''],
  ];
  for (const [end, side, ...expected] of endings) {
    const sockets = await pair();
    const closing = once(sockets[side], 'close');
    end(sockets);
    expect((await closing).map((part, index) => (index ? String(part) : part))).toEqual(expected);
  }
});

test('a refusal passes as its status, and no upstream is 502', async () => {
  const { url } = await socketUpstream({ verifyClient: (_, done) => done(false, 429) });
  await expect(openSocket((await proxyTo(url)).url, '/')).rejects.toMatchObject({ status: 429 });
  await expect(openSocket((await proxyTo(`http://127.0.0.1:${await freePort()}`)).url, '/')).rejects.toMatchObject({
    status: 502,
  });
});

test("a filter that refuses the 101 closes the upstream's socket", async () => {
  const upstream = await socketUpstream();
  const closed = upstream.next().then(([socket]) => once(socket, 'close'));
  const { url } = await proxyTo(upstream.url, {}, '/', {
    filters: [async (_, next) => (await next()) && text('no', 403)],
  });
  await expect(openSocket(url, '/')).rejects.toMatchObject({ status: 403 });
  expect((await closed)[0]).toBe(1006);
});

test('the socket ends with its login, and with the server', async () => {
  const authenticator = basicAuth({ users: { find: () => ({ hash: quickHash('right'), roles: [] }) } });
  const [guarded, open] = [await pair({ authenticator }, { headers: basic('pat', 'right') }), await pair()];
  const closings = [guarded.near, guarded.far, open.near, open.far].map((socket) => once(socket, 'close'));
  authenticator.invalidate();
  await open.front.server.close();
  expect((await Promise.all(closings)).map(([code]) => code)).toEqual([1008, 1008, 1001, 1001]);
});

test.each(['far', 'near'])(
  'a reader that pauses holds back the %s side, and loses nothing',
  { tags: 'slow' },
  async (side) => {
    const sockets = await pair();
    const [sender, reader] = [sockets[side], sockets[side === 'far' ? 'near' : 'far']];
    let [sent, received] = [0, 0];
    reader
      .removeAllListeners('message')
      .on('message', () => received++)
      .pause();
    const closing = once(sender, 'close');
    const sending = (async () => {
      for (; sent < 600; sent++) await new Promise((resolve) => sender.send(Buffer.alloc(256 * 1024), resolve));
    })();
    // uWebSockets.js cannot stop reading a WebSocket, so the backlog is bounded by closing it.
    if (engine === 'uws' && side === 'near') return expect((await closing)[0]).toBe(1013);
    await sleep(1500);
    expect(sent).toBeLessThan(400);
    reader.resume();
    await sending;
    await expect.poll(() => received).toBe(600);
  },
);

test('an upstream may choose none of the subprotocols, but not another', async () => {
  const statusWith = async (choice) => {
    const { port } = await proxyTo((await socketUpstream({ handleProtocols: () => choice })).url);
    const client = await connect(port);
    const handshake = ['Connection: Upgrade', 'Upgrade: websocket', 'Sec-WebSocket-Version: 13'];
    client.socket.write(
      head('GET /', ...handshake, `Sec-WebSocket-Key: ${'A'.repeat(22)}==`, 'Sec-WebSocket-Protocol: chat'),
    );
    await client.until('\r\n\r\n');
    return client.received.split(' ')[1];
  };
  expect([await statusWith(false), await statusWith('other')]).toEqual(['101', '502']);
});
