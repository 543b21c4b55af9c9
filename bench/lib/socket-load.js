// One round of WebSocket load, on raw sockets so that the client costs less than any server.
// In an echo each socket has one message in flight. In a broadcast one socket sends, and all wait for that message.
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { frame, HANDSHAKE, TEXT } from '../../test/support/sockets.js';
import { times } from './client.js';
import { cpuSeconds } from './processes.js';

const { url, connections, seconds, pids, requests } = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const [{ path, message, isBroadcast, greeting }] = requests;
const outgoing = frame(TEXT, message);
const expected = frame(TEXT, message, { isMasked: false });
const headers = Object.entries(HANDSHAKE).map(([name, value]) => `${name}: ${value}\r\n`);
const tally = { requests: 0, errors: 0 };
const sockets = [];
let isRunning = false;

function onMessage(socket, bytes) {
  if (!bytes.equals(expected)) tally.errors++;
  tally.requests++;
  if (!isBroadcast) socket.write(outgoing);
  else if (tally.requests % connections === 0) sockets[0].write(outgoing);
}

async function open() {
  const callback = (length, buffer) => {
    if (isRunning) onMessage(socket, buffer.subarray(0, length));
    else socket.emit('heard');
  };
  const socket = connect({
    port: new URL(url).port,
    host: '127.0.0.1',
    noDelay: true,
    onread: { buffer: Buffer.alloc(1024), callback },
  });
  socket.on('error', () => tally.errors++).write(`GET ${path} HTTP/1.1\r\nHost: bench\r\n${headers.join('')}\r\n`);
  await new Promise((resolve) => socket.once('heard', resolve));
  if (greeting) socket.write(frame(TEXT, greeting));
  sockets.push(socket);
}

while (sockets.length < connections) await times(Math.min(100, connections - sockets.length), open);
await sleep(greeting ? 500 : 100);
isRunning = true;
const cpuBefore = cpuSeconds(pids);
for (const socket of isBroadcast ? [sockets[0]] : sockets) socket.write(outgoing);
await sleep(seconds * 1000);
console.log(JSON.stringify({ ...tally, seconds, cpu: cpuSeconds(pids) - cpuBefore }));
process.exit();
