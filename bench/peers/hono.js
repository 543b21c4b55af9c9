import { serve } from '@hono/node-server';
import { serveStatic } from '@hono/node-server/serve-static';
import { Hono } from 'hono';

const { port, root } = JSON.parse(process.argv[2]);
const app = new Hono();

app.get('/json', (context) => context.json({ message: 'Hello, World!' }));
app.get('/hono/json', (context) => context.json({ message: 'Hello, World!' }));
app.post('/echo', async (context) => context.json(await context.req.json()));
app.get('/:file{[0-9].+}', serveStatic({ root }));
serve({ fetch: app.fetch, hostname: '127.0.0.1', port });
