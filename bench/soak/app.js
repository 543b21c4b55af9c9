import { Readable } from 'node:stream';
import {
  basicAuth,
  createServer,
  fileHandler,
  json,
  openUserFile,
  rateLimit,
  respond,
  sessionAuth,
  text,
} from '../../dist/index.js';
import { contentOf } from './content.js';

const folder = process.env.SOAK_FOLDER;
const server = createServer();
const users = await openUserFile(`${folder}/users`);
const authenticator = basicAuth({ users });
const session = sessionAuth({ users, secret: 'soak'.repeat(8) });
const limit = rateLimit({ limit: 50, windowMs: 600_000, key: (req) => req.params.name });

// Small enough that files are evicted all the time.
server.context('/', fileHandler(`${folder}/site`, { cacheSize: 4 * 1024 * 1024 }));
server.get('/pid', () => json(process.pid));
server.get('/me', { authenticator }, (req) => text(req.principal.name));
server.post('/login', (req) => session.login(req, { name: 'soak', password: 'soak password' }));
server.post('/logout', (req) => session.logout(req));
server.get('/session', { authenticator: session }, () => text('in'));
server.get('/fifty/:name', { filters: [limit] }, () => text('passed'));
server.post('/buffered', async (req) => respond(200, await req.bytes()));
server.post('/streamed', (req) => respond(200, req.stream()));
server.get('/generated/:seed', (req) =>
  respond(200, Readable.from([0, 1, 2].map((part) => contentOf(`${req.params.seed} ${part}`, 70_000)))),
);
server.websocket('/numbers', () => ({
  open(socket) {
    socket.subscribe('numbers');
    socket.send(`worker ${process.pid}`);
  },
  message: (_, message) => server.publish('numbers', message),
}));

export default server;
