// The Turnpike application under test. It uses the public API only, with default settings.
import {
  afterHandler,
  attribute,
  basicAuth,
  createServer,
  fileHandler,
  json,
  jwtAuth,
  openUserFile,
  respond,
} from '../dist/index.js';

const { root, usersFile, secret, cacheSize, revalidateMs, routes = 0 } = JSON.parse(process.env.BENCH_SETTINGS);
const server = createServer();
const files = fileHandler(root, { cacheSize, revalidateMs });

server.context('/', files);
server.context(
  '/basic',
  { authenticator: basicAuth({ users: await openUserFile(usersFile) }), roles: ['USER'] },
  files,
);
server.context('/jwt', { authenticator: jwtAuth({ secret }), roles: ['USER'] }, files);
server.get('/json', () => json({ message: 'Hello, World!' }));
server.post('/echo', async (req) => json(await req.json()));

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
