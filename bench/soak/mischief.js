// Clients that leave early, talk nonsense, or say nothing at all.
import { randomBytes, randomInt } from 'node:crypto';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const head = (line, ...headers) => `${[`${line} HTTP/1.1`, 'Host: soak', ...headers].join('\r\n')}\r\n\r\n`;
const partOfBody = () => 'x'.repeat(randomInt(900_000));

const OPENINGS = [
  () => head('GET /large.bin'),
  () => head('GET /generated/1'),
  () => head('POST /buffered', 'Content-Length: 1000000') + partOfBody(),
  () => head('POST /streamed', 'Content-Length: 1000000') + partOfBody(),
  () => head('POST /1.bin', 'Content-Length: 1000000') + partOfBody(),
  () => head('POST /buffered', 'Content-Length: 99999999999') + partOfBody(),
  () => `${head('POST /streamed', 'Transfer-Encoding: chunked')}5\r\nhello\r\nzz\r\n`,
  () => head('POST /buffered', 'Content-Length: 1', 'Content-Length: 2'),
  () => head('GET /large.bin') + head('GET /pid'),
  () => head('GET /199.bin').repeat(50),
  () => head('GET /%zz/%00', 'Range: bytes=9-1', 'Authorization: Basic ???'),
  () => head('GET /', `Cookie: ${'x'.repeat(40_000)}`),
  () => 'GET / HTTP/1.0\r\n\r\n',
  () => randomBytes(randomInt(1, 300)),
];

const dial = (port) => connect(port, '127.0.0.1').on('error', () => {});

export async function misbehave(port) {
  const socket = dial(port);
  socket.write(OPENINGS[randomInt(OPENINGS.length)]());
  await sleep(randomInt(1, 60));
  if (randomInt(2) && !socket.connecting && !socket.destroyed) socket.resetAndDestroy();
  else socket.destroy();
}

/** Keeps this many connections open, replacing those that the server times out. Gives the most that were open. */
export async function holdIdle(port, count, isRunning) {
  const sockets = new Set();
  let most = 0;
  while (isRunning()) {
    // In batches that fit the accept queue.
    for (let added = 0; added < 200 && sockets.size < count; added++) {
      const socket = dial(port).resume();
      sockets.add(socket.on('close', () => sockets.delete(socket)));
    }
    await sleep(25);
    most = Math.max(most, [...sockets].filter((socket) => !socket.connecting).length);
  }
  for (const socket of sockets) socket.destroy();
  return most;
}
