import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { onTestFinished, vi } from 'vitest';
import { createServer } from '../../dist/index.js';

export { times } from './async.js';

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

export const basic = (name, password) => ({
  authorization: `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}`,
});

/** The header with which a browser would answer this response. */
export const cookieOf = ({ headers }) => ({ cookie: headers['set-cookie'].at(-1).split(';')[0] });

/** Sends the path exactly as given, which `fetch` would not. Resolves when the head has arrived. */
export function open(base, path, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const client = base.startsWith('https') ? https : http;
    client
      .request(base, { path, agent: false, ...options }, resolve)
      .on('error', reject)
      .end(body);
  });
}

export async function read(response) {
  const bytes = Buffer.concat(await response.toArray());
  const { statusCode: status, headers } = response;
  return { status, headers, bytes, text: bytes.toString(), json: () => JSON.parse(bytes.toString()) };
}

export async function digestOf(stream) {
  const hash = createHash('sha256');
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest('hex');
}

export function clientFor(url, defaults = {}) {
  const request = async (path, options) => read(await open(url, path, { ...defaults, ...options }));
  return {
    url,
    port: Number(new URL(url).port),
    request,
    get: (path, headers = {}) => request(path, { headers }),
    post: (path, body, headers = {}) => request(path, { method: 'POST', body, headers }),
    status: async (path, headers = {}) => (await request(path, { headers })).status,
    open: (path, options) => open(url, path, { ...defaults, ...options }),
  };
}

/** Listens on a free port until the test ends. */
export async function listen(server, options = {}, finished = onTestFinished) {
  const { url } = await server.listen({ port: 0, ...options });
  finished(() => server.close({ graceMs: 0 }));
  return { server, ...clientFor(url, options.tls ? { rejectUnauthorized: false } : {}) };
}

export function serve(register, options = {}, finished = onTestFinished) {
  const server = createServer(options);
  register(server);
  return listen(server, {}, finished);
}

/** A plain TCP connection, with all that it has received so far. */
export async function connect(port) {
  const socket = net.connect(port, '127.0.0.1').setNoDelay(true);
  const connection = {
    socket,
    received: '',
    closed: new Promise((resolve) => socket.on('close', () => resolve(connection.received))),
    send: (text) => socket.write(text, 'latin1'),
    until: (text) => vi.waitUntil(() => connection.received.includes(text), { timeout: 20_000, interval: 5 }),
  };
  socket.on('error', () => {});
  socket.on('data', (chunk) => {
    connection.received += chunk.toString('latin1');
  });
  await once(socket, 'connect');
  return connection;
}

/** Sends raw text, and gives all that comes back until the server closes. */
export async function raw(port, text) {
  const connection = await connect(port);
  connection.send(text);
  return connection.closed;
}

export const head = (line, ...headers) => `${[`${line} HTTP/1.1`, 'Host: test', ...headers].join('\r\n')}\r\n\r\n`;

/** Collects what is written to stderr (or stdout) during the test, and keeps it off the screen. */
export function capture(stream = process.stderr) {
  const spy = vi.spyOn(stream, 'write').mockImplementation(() => true);
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([chunk]) => String(chunk)).join('');
}
