import { Readable } from 'node:stream';
import { basicAuth, createServer, fileHandler, json, openUserFile, respond, text } from '../../dist/index.js';
import { contentOf } from './content.js';

const folder = process.env.SOAK_FOLDER;
const server = createServer();
const authenticator = basicAuth({ users: await openUserFile(`${folder}/users`) });

// Small enough that files are evicted all the time.
server.context('/', fileHandler(`${folder}/site`, { cacheSize: 4 * 1024 * 1024 }));
server.get('/pid', () => json(process.pid));
server.get('/me', { authenticator }, (req) => text(req.principal.name));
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
