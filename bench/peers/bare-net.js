// The ceiling of Node's engine: `node:net` with a check of the head and the same batches, and no router, limits or timeouts.

import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterBatch, inBatch } from '../../dist/base/batch.js';
import { HEAD } from '../../dist/http/http1/syntax.js';

const { port, root } = JSON.parse(process.argv[2]);
const DATE = new Date().toUTCString();
const headOf = (type, length) =>
  `HTTP/1.1 200 OK\r\ncontent-type: ${type}\r\nContent-Length: ${length}\r\nDate: ${DATE}\r\n\r\n`;
const page = readFileSync(`${root}/1k.html`);
const FILE = Buffer.concat([Buffer.from(headOf('text/html', page.length)), page]);

function sendJson(socket, value) {
  const body = JSON.stringify(value);
  afterBatch(() => socket.write(headOf('application/json; charset=utf-8', Buffer.byteLength(body)) + body));
}

/** It takes each read for one whole request, which holds under the benchmark's load. */
function answer(socket, bytes) {
  const bodyAt = bytes.indexOf('\r\n\r\n') + 4;
  const head = bytes.toString('latin1', 0, bodyAt);
  if (!HEAD.test(head)) socket.destroy();
  else if (head.startsWith('GET /json ')) sendJson(socket, { message: 'Hello, World!' });
  else if (head.startsWith('GET /1k.html ')) afterBatch(() => socket.write(FILE));
  else if (head.startsWith('POST /echo ')) sendJson(socket, JSON.parse(bytes.toString('utf8', bodyAt)));
  else if (head.startsWith('GET /helper/')) {
    const id = head.slice('GET /helper/'.length, head.indexOf(' HTTP/'));
    nextTurn().then(() => sendJson(socket, { id, language: /\naccept-language: *([^,\r]*)/i.exec(head)[1] }));
  } else socket.destroy();
}

createServer({ noDelay: true }, (socket) =>
  socket.on('data', (bytes) => inBatch(() => answer(socket, bytes))).on('error', () => {}),
).listen(port, '127.0.0.1');
