import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { createServer, events, respond, text } from '../../dist/index.js';
import { engine } from '../support/engines.js';
import { capture, connect, head, listen, serve, times } from '../support/http.js';
import { openSocket } from '../support/sockets.js';

/** A storage that stays enabled slows every promise of the tests that follow. */
function newStorage() {
  const storage = new AsyncLocalStorage();
  onTestFinished(() => storage.disable());
  return storage;
}

function enteringServer(storage) {
  const enter = (req) => {
    const before = storage.getStore();
    storage.enterWith(req.params.name);
    return text(`<${req.params.name} found ${before}>`);
  };
  const server = createServer();
  server.get('/now/:name', enter);
  server.get('/later/:name', async (req) => {
    const response = enter(req);
    await nextTurn();
    return response;
  });
  server.post('/body/:name', async (req) => {
    await req.text();
    return enter(req);
  });
  server.get('/stream/:name', (req) => {
    const before = storage.getStore();
    async function* body() {
      storage.enterWith(req.params.name);
      yield `<${req.params.name} found ${before}>`;
    }
    return respond(200, body());
  });
  return server;
}

const asking = (kind, name) =>
  kind === 'body' ? `${head(`POST /body/${name}`, 'Content-Length: 2')}hi` : head(`GET /${kind}/${name}`);
const findings = ({ received }) => received.match(/(?<= found )\w+/g);
const KINDS = ['now', 'now', 'later', 'now', 'body', 'now', 'stream', 'now'];

test('what a request enters never shows in the next, on its connection or another', async () => {
  const { port, get } = await listen(enteringServer(newStorage()));
  const connection = await connect(port);
  for (const [index, kind] of KINDS.entries()) {
    connection.send(asking(kind, `n${index}`));
    await connection.until(kind === 'stream' ? '\r\n0\r\n\r\n' : `<n${index} `);
    expect((await get('/now/other')).text).toBe('<other found undefined>');
  }
  expect(findings(connection)).toEqual(KINDS.map(() => 'undefined'));
});

test('a pipelined request starts from the context of listen, and not from that of the one before', async () => {
  const storage = newStorage();
  const { port } = await storage.run('listen', () => listen(enteringServer(storage)));
  // uWebSockets.js closes a connection whose next request comes while a response is pending.
  const kinds = engine === 'node' ? KINDS : ['now', 'now', 'now'];
  const connection = await connect(port);
  connection.send(kinds.map((kind, index) => asking(kind, `n${index}`)).join(''));
  await connection.until(`<n${kinds.length - 1} `);
  expect(findings(connection)).toEqual(kinds.map(() => 'listen'));
});

/** `seen` has what the storage held at each step of each request. A filter sets it to the request's `name`. */
async function serveWithFilter(register) {
  const storage = newStorage();
  const seen = {};
  const note = (req, step) => {
    seen[`${req.params.name} ${step}`] = storage.getStore();
  };
  const client = await serve((server) => {
    server.filter((req, next) => storage.run(req.params.name, next));
    server.onError((_, req) => note(req, 'onError'));
    register(server, note);
  });
  return { ...client, seen };
}

test("a filter's context holds while a body arrives in pieces", async () => {
  const { port, seen } = await serveWithFilter((server, note) => {
    server.post('/whole/:name', async (req) => {
      note(req, 'begun');
      await req.text();
      note(req, 'read');
      return text('done');
    });
    server.post('/events/:name', (req) => {
      note(req, 'begun');
      return new Promise((resolve) =>
        req
          .stream()
          .on('data', () => note(req, 'read'))
          .on('end', () => resolve(text('done'))),
      );
    });
  });
  await times(2, async (index) => {
    const name = ['whole', 'events'][index];
    const connection = await connect(port);
    connection.send(`${head(`POST /${name}/${name}`, 'Content-Length: 2')}a`);
    await expect.poll(() => seen).toHaveProperty([`${name} begun`]);
    connection.send('b');
    await connection.until('done');
  });
  expect(seen).toMatchObject({ 'whole read': 'whole', 'events read': 'events' });
});

test("a filter's context holds through a stream that outruns its client, and in onError when that fails", async () => {
  capture();
  const chunk = Buffer.alloc(1_000_000);
  const { open, server, seen } = await serveWithFilter((server, note) =>
    server.get('/:name', (req) => {
      async function* body() {
        for (let index = 0; index < 12; index++) {
          note(req, index);
          yield chunk;
        }
        throw new Error('broken');
      }
      return respond(200, body(), req.params.name === 'sized' ? { 'content-length': 13 * chunk.length } : {});
    }),
  );
  const responses = [await open('/sized'), await open('/chunked')];
  for (const response of responses) await expect(response.toArray()).rejects.toThrow();
  await expect(server.inject({ url: '/injected' })).rejects.toThrow('broken');
  expect(Object.keys(seen)).toHaveLength(3 * 12 + 2);
  expect(Object.entries(seen).filter(([step, store]) => !step.startsWith(`${store} `))).toEqual([]);
});

test("a filter's context holds when the client leaves, and for a socket's error", async () => {
  capture();
  const { port, url, seen } = await serveWithFilter((server, note) => {
    server.get('/wait/:name', (req) => {
      req.signal.addEventListener('abort', () => note(req, 'left'));
      note(req, 'begun');
      return new Promise(() => {});
    });
    server.get('/events/:name', (req) => {
      const source = {
        next: () => new Promise(() => note(req, 'begun')),
        return: async () => note(req, 'left'),
      };
      return events({ [Symbol.asyncIterator]: () => source });
    });
    server.websocket('/socket/:name', () => ({ message: () => JSON.parse('{') }));
  });
  for (const name of ['wait', 'events']) {
    const connection = await connect(port);
    connection.send(head(`GET /${name}/${name}`));
    await expect.poll(() => seen).toHaveProperty([`${name} begun`]);
    connection.socket.resetAndDestroy();
  }
  (await openSocket(url, '/socket/socket')).send('hi');
  await expect
    .poll(() => seen)
    .toMatchObject({ 'wait left': 'wait', 'events left': 'events', 'socket onError': 'socket' });
});
