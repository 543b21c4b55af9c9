import { expect, test } from 'vitest';
import { createServer, events, json, text } from '../../dist/index.js';

test('takes JSON and forms', async () => {
  const server = createServer();
  server.post('/json', async (req) => json([req.headers.get('content-type'), await req.json()]));
  server.post('/form', async (req) => text(await (await req.form()).get('file').text()));
  const body = new FormData();
  body.append('file', new Blob(['content']), 'a.txt');
  expect((await server.inject({ method: 'POST', url: '/json', json: null })).json()).toEqual([
    'application/json',
    null,
  ]);
  expect((await server.inject({ method: 'POST', url: '/form', body })).text()).toBe('content');
  await expect(server.inject({ url: '/', json: 1, body })).rejects.toThrow('not both');
});

test('reads an endless stream piece by piece, and leaves as a client does', async () => {
  const server = createServer();
  const signals = [];
  server.get('/', (req) => signals.push(req.signal) && events(server.subscribe('t')));
  const { status, body } = await server.inject({ url: '/', stream: true });
  server.publish('t', 'hello');
  for await (const piece of body) {
    expect([status, String(piece), signals[0].aborted]).toEqual([200, 'data: hello\n\n', false]);
    break;
  }
  expect(signals[0].aborted).toBe(true);
});
