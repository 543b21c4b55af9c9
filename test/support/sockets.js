// WebSocket clients: the `ws` package, and one that writes frames byte by byte.
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import WebSocket from 'ws';
import { waitFor } from './async.js';

export const [CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG] = [0, 1, 2, 8, 9, 10];
export const HANDSHAKE = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-version': '13',
  'sec-websocket-key': Buffer.alloc(16, 'k').toString('base64'),
};

const until = (isDone, what) => waitFor(what, isDone, { intervalMs: 5 });

/** Resolves with the open socket, which collects its `messages`. A refusal rejects, with its `status`. */
export function openSocket(base, path, { protocols, ...options } = {}) {
  const socket = new WebSocket(base.replace('http', 'ws') + path, protocols, { rejectUnauthorized: false, ...options });
  socket.messages = [];
  socket.closed = new Promise((resolve) => socket.on('close', (code, why) => resolve({ code, reason: `${why}` })));
  socket.received = (count) => until(() => socket.messages.length >= count, 'messages').then(() => socket.messages);
  socket.on('message', (data, isBinary) => socket.messages.push(isBinary ? data : data.toString()));
  socket.on('upgrade', ({ headers }) => Object.assign(socket, { headers }));
  return new Promise((resolve, reject) => {
    socket.on('open', () => resolve(socket)).on('error', reject);
    socket.on('unexpected-response', (request, { statusCode }) => {
      reject(Object.assign(new Error(`Refused with ${statusCode}`), { status: statusCode }));
      request.destroy();
    });
  });
}

/** Its mask is all zeros, which leaves the payload as it is. */
export function frame(opcode, content = '', { isFinal = true, isMasked = true } = {}) {
  const payload = Buffer.from(content);
  const extra = payload.length < 126 ? 0 : payload.length < 65_536 ? 2 : 8;
  const head = Buffer.alloc(2 + extra + (isMasked ? 4 : 0));
  head[0] = (isFinal ? 0x80 : 0) | opcode;
  head[1] = (isMasked ? 0x80 : 0) | { 0: payload.length, 2: 126, 8: 127 }[extra];
  if (extra > 0) head.writeUIntBE(payload.length, extra === 2 ? 2 : 4, Math.min(extra, 6));
  return Buffer.concat([head, payload]);
}

export const closeFrame = (code, reason = '') =>
  frame(CLOSE, Buffer.concat([Buffer.of(code >> 8, code), Buffer.from(reason)]));

function framesIn(bytes) {
  const frames = [];
  for (let at = bytes.indexOf('\r\n\r\n') + 4; at > 3 && at + 2 <= bytes.length; ) {
    const extra = { 126: 2, 127: 8 }[bytes[at + 1]] ?? 0;
    const start = at + 2 + extra;
    if (start > bytes.length) break;
    const length = extra ? bytes.readUIntBE(start - Math.min(extra, 6), Math.min(extra, 6)) : bytes[at + 1];
    if (start + length > bytes.length) break;
    frames.push({ opcode: bytes[at] & 15, payload: bytes.subarray(start, start + length) });
    at = start + length;
  }
  return frames;
}

/** A client that does only what it is told: it answers no ping and no close frame. */
export async function rawSocket(base, path, { awaitsAnswer = true, headers: more } = {}) {
  const options = { port: Number(new URL(base).port), host: '127.0.0.1', rejectUnauthorized: false };
  const socket = (base.startsWith('https') ? tls : net).connect(options).on('error', () => {});
  const chunks = [];
  const client = {
    socket,
    closed: new Promise((resolve) => socket.on('close', resolve)),
    send: (...frames) => socket.write(Buffer.concat(frames)),
    frames: () => framesIn(Buffer.concat(chunks)),
    received: (count) => until(() => client.frames().length >= count, 'frames').then(client.frames),
    closeCode: () =>
      client
        .frames()
        .find(({ opcode }) => opcode === CLOSE)
        ?.payload.readUInt16BE(),
  };
  socket.on('data', (chunk) => chunks.push(chunk));
  const headers = Object.entries({ ...HANDSHAKE, ...more }).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.write(`GET ${path} HTTP/1.1\r\nHost: test\r\n${headers.join('')}\r\n`);
  if (awaitsAnswer) await Promise.race([once(socket, 'data').catch(() => {}), client.closed]);
  return client;
}
