import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { loadEngine } from '../../dist/engine/uws/load.js';

// It asks for the official package, which is not on npm, so it is handed the engine that Turnpike runs on.
const require = createRequire(import.meta.url);
require.cache[require.resolve('uWebSockets.js')] = { loaded: true, exports: loadEngine() };

const { port } = JSON.parse(process.argv[2]);
const app = new (require('hyper-express').Server)();

app.get('/json', (_, response) => response.json({ message: 'Hello, World!' }));
app.get('/async', async (_, response) => response.json({ message: 'Hello, World!' }));
app.get('/await/:id', async (request, response) => {
  await nextTurn();
  response.json({ id: request.path_parameters.id, message: 'Hello, World!' });
});
app.post('/echo', async (request, response) => response.json(await request.json()));
await app.listen(port, '127.0.0.1');
