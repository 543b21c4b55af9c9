// The ceiling: the engine with no router, checks or cache of ours, and its headers joined.

import { readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { loadEngine } from '../../dist/engine/uws/load.js';

const { port, root, hasSockets } = JSON.parse(process.argv[2]);
const JSON_HEAD = '200 OK\r\ncontent-type: application/json; charset=utf-8';
const app = loadEngine().App();

app.get('/json', (res) => res.writeStatus(JSON_HEAD).end(JSON.stringify({ message: 'Hello, World!' })));
app.get('/async', async (res) => res.writeStatus(JSON_HEAD).end(JSON.stringify({ message: 'Hello, World!' })));
app.get('/await/:id', async (res, req) => {
  const id = req.getParameter(0);
  let isAborted = false;
  res.onAborted(() => {
    isAborted = true;
  });
  await nextTurn();
  if (!isAborted) res.cork(() => res.writeStatus(JSON_HEAD).end(JSON.stringify({ id, message: 'Hello, World!' })));
});
app.get('/users/:user/orders/:order', (res, req) => {
  if (req.getHeader('x-maintenance') !== '') return res.writeStatus('503 Service Unavailable').end();
  const order = { user: req.getParameter(0), order: req.getParameter(1), agent: req.getHeader('user-agent').length };
  res.writeStatus(`${JSON_HEAD}\r\nx-frame-options: DENY`).end(JSON.stringify(order));
});
app.post('/echo', (res) => {
  const chunks = [];
  res.onAborted(() => {});
  res.onData((chunk, isLast) => {
    chunks.push(Buffer.from(isLast ? chunk : chunk.slice()));
    if (!isLast) return;
    const text = (chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)).toString();
    res.writeStatus(JSON_HEAD).end(JSON.stringify(JSON.parse(text)));
  });
});
for (const name of ['1k.html', '100k.bin']) {
  const bytes = readFileSync(`${root}/${name}`);
  app.get(`/${name}`, (res) => res.writeStatus('200 OK\r\ncontent-type: application/octet-stream').end(bytes));
}
if (hasSockets) {
  app.ws('/socket', { message: (socket, data, isBinary) => socket.send(data, isBinary) });
  app.ws('/room', {
    open: (socket) => socket.subscribe('room'),
    message: (_, data, isBinary) => app.publish('room', data, isBinary),
  });
}
app.listen('127.0.0.1', port, (socket) => socket || process.exit(1));
