// The Turnpike application under test. It uses the public API only, with default settings.

import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  afterHandler,
  attribute,
  basicAuth,
  cors,
  createServer,
  fetchHandler,
  fileHandler,
  json,
  jwtAuth,
  openUserFile,
  proxy,
  rateLimit,
  respond,
  sessionAuth,
} from '../dist/index.js';
import { traceReader } from './peers/active-trace.js';
import { rowFinder } from './peers/database.js';
import { Order } from './peers/order.js';

const {
  root,
  usersFile,
  secret,
  cacheSize,
  revalidateMs,
  routes = 0,
  databasePort,
  hasSockets,
  hasHono,
  proxyPort,
  readsTrace,
} = JSON.parse(process.env.BENCH_SETTINGS);
const server = createServer();
const files = fileHandler(root, { cacheSize, revalidateMs });

const users = await openUserFile(usersFile);

server.context('/', files);
server.context('/basic', { authenticator: basicAuth({ users }), roles: ['USER'] }, files);
server.context('/jwt', { authenticator: jwtAuth({ secret }), roles: ['USER'] }, files);
server.get('/json', () => json({ message: 'Hello, World!' }));
server.get('/async', async () => json({ message: 'Hello, World!' }));

async function awaiting(req) {
  await nextTurn();
  return json({ id: req.params.id, message: 'Hello, World!' });
}
server.get('/await/:id', awaiting);
server
  .group('/shop', { filters: [cors({ origins: ['https://shop.example'] })], authenticator: jwtAuth({ secret }) })
  .get('/await/:id', awaiting);
const languageOf = (req) => req.headers.get('accept-language')?.split(',')[0];
server.get('/helper/:id', async (req) => {
  await nextTurn();
  return json({ id: req.params.id, language: languageOf(req) });
});
server.get('/response', () => Response.json({ message: 'Hello, World!' }));
if (hasHono) {
  const hono = new (await import('hono')).Hono();
  hono.get('/hono/json', (context) => context.json({ message: 'Hello, World!' }));
  server.context('/hono', fetchHandler(hono.fetch));
}
if (proxyPort) server.context('/far', proxy(`http://127.0.0.1:${proxyPort}`));
const activeTrace = await traceReader(readsTrace);
server.get('/traced/:id', async (req) => {
  await nextTurn();
  return json({ id: req.params.id, trace: activeTrace() });
});
const findRow = await rowFinder(databasePort);
server.get('/rows/:id', async (req) => json(await findRow(req.params.id)));
server.post('/echo', async (req) => json(await req.json()));

server.post('/orders', { validate: { body: Order } }, (req) => json(req.valid.body));

const hello = () => json({ message: 'Hello, World!' });
const session = sessionAuth({ users, secret });
server.post('/login', async (req) => session.login(req, await req.json()));
server.get('/session', { authenticator: session }, hello);
server.get('/limited', { filters: [rateLimit({ limit: 1e9, windowMs: 60_000 })] }, hello);
if (hasSockets) {
  server.websocket('/socket', () => ({ message: (socket, message) => socket.send(message) }));
  server.websocket('/room', () => ({
    open: (socket) => socket.subscribe('room'),
    message: (_, message) => server.publish('room', message),
  }));
}

const agent = attribute('agent');
const filters = [
  (req, next) => (req.headers.has('x-maintenance') ? respond(503) : next()),
  (req, next) => next(req.with({ attributes: [agent.of(req.headers.get('user-agent'))] })),
  afterHandler((_, response) => response.with({ headers: { 'X-Frame-Options': 'DENY' } })),
];
server.get('/users/:user/orders/:order', { filters }, (req) =>
  json({ user: req.params.user, order: req.params.order, agent: req.get(agent).length }),
);

for (let index = 0; index < routes; index++) {
  server.get(`/api/thing-${String(index).padStart(4, '0')}/:id`, () => json({ message: 'Hello, World!' }));
}

export default server;
