// The server of the randomised test. Each request's query says how to handle it, and the parent asks for the counts.
import { readdirSync, watch } from 'node:fs';
import { Readable, Writable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { accessLog, createServer, fileHandler, HttpError, respond } from '../../dist/index.js';
import { BODY_LIMIT, content } from './plan.js';

const { root, listenOptions } = JSON.parse(process.argv[2]);
const files = fileHandler(root, { maxCachedFileSize: 100_000 });
// Node keeps one descriptor for change notices from their first use on.
watch(root).close();
const finishes = new Map();
let requests = [];
let openSources = 0;

async function* pieces(size, step, fails) {
  openSources++;
  try {
    for (let at = 0; at < size; at += step) yield content(size).subarray(at, at + step);
    if (fails) throw new HttpError(503);
  } finally {
    openSources--;
  }
}

async function checked(chunks) {
  let at = 0;
  for await (const chunk of chunks) {
    if (!chunk.equals(content(at + chunk.length).subarray(at))) console.error(`An upload was wrong at byte ${at}`);
    at += chunk.length;
    await nextTurn();
  }
}

const REPLIES = {
  empty: () => respond(204),
  bytes: (_, size) => respond(200, content(size)),
  string: (_, size) => respond(200, content(size).toString('latin1')),
  closing: (_, size) => respond(200, content(size), { connection: 'close' }),
  file: (req, size) => files(req.with({ subpath: `/${size}` })),
  stream: (_, size, step) => respond(200, pieces(size, step)),
  web: (_, size, step) => respond(200, Readable.toWeb(Readable.from(pieces(size, step)))),
  sized: (_, size, step) => respond(200, pieces(size, step), { 'content-length': size }),
  failing: (_, size, step) => respond(200, pieces(size, step, true)),
  echo: (req) => respond(200, req.stream()),
};

const HANDLERS = {
  sync: (_, reply) => reply(),
  async: async (_, reply) => reply(),
  slow: (_, reply) => sleep(30).then(reply),
  buffers: async (req, reply) => checked([await req.bytes()]).then(reply),
  streams: (req, reply) => checked(req.stream()).then(reply),
  'reads late': (req, reply) => sleep(60).then(() => checked(req.stream()).then(reply)),
  throws: () => Promise.reject(new HttpError(422)),
};

const countLines = (lines, _, done) => {
  for (const [id] of String(lines).matchAll(/(?<=\?id=)\d+/g)) finishes.set(id, finishes.get(id) + 1);
  done();
};
const server = createServer({ bodyLimit: BODY_LIMIT });
server.filter(accessLog({ stream: new Writable({ write: countLines }) }));
server.filter((req, next) => {
  finishes.set(req.query.get('id'), 0);
  requests.push(new WeakRef(req));
  return next();
});
server.context('/', (req) => {
  const { handler, reply, size, step } = Object.fromEntries(req.query);
  return HANDLERS[handler](req, () => REPLIES[reply](req.with({ method: 'GET' }), Number(size), Number(step)));
});

server.websocket('/socket', (req) => {
  const { handler, id } = Object.fromEntries(req.query);
  const answer = (socket, message) => (id % 2 ? socket.send(message) : server.publish(id, message));
  const handlers = {
    open(socket) {
      openSources++;
      socket.subscribe(id);
    },
    message: handler === 'async' ? (socket, message) => nextTurn().then(() => answer(socket, message)) : answer,
    close: () => openSources--,
  };
  return { sync: handlers, async: Promise.resolve(handlers) }[handler] ?? sleep(30, handlers);
});

const COMMANDS = {
  listen: () => server.listen({ ...listenOptions, port: 0 }),
  async close(graceMs) {
    let hasRunHook = false;
    server.onShutdown(() => {
      hasRunHook = true;
    });
    await server.close({ graceMs });
    return hasRunHook;
  },
  async levels() {
    globalThis.gc();
    await nextTurn();
    requests = requests.filter((request) => request.deref());
    for (const [id, count] of finishes) if (count === 1) finishes.delete(id);
    return {
      notFinishedOnce: [...finishes],
      requestsInMemory: requests.length,
      openSources,
      descriptors: readdirSync('/dev/fd').length,
      bufferBytes: process.memoryUsage().arrayBuffers,
    };
  },
};
process.on('message', async ([name, argument]) => process.send([await COMMANDS[name](argument)]));
process.on('disconnect', () => process.exit());
