import { expect } from 'vitest';
import { openSocket } from './sockets.js';

/** The body of an application with a topic, a limit of 100, and a login whose password is "right". */
export const LIVE_APP = `
server.websocket('/socket', { maxBacklogBytes: 2 ** 30 }, () => ({
  open(socket) {
    socket.subscribe('t');
    socket.send(String(process.pid));
  },
  message: (_, message) => server.publish('t', message),
}));
server.get('/events', (req) => t.events(server.subscribe('t', { signal: req.signal })));
server.get('/limited', { filters: [t.rateLimit({ limit: 100, windowMs: 600_000 })] }, t.fixed(200));
const hash = '{SHA}' + (await import('node:crypto')).hash('sha1', 'right', 'base64');
let lookups = 0;
const users = { find: () => ({ hash, roles: [String(++lookups)] }) };
const authenticator = t.basicAuth({ users, maxFailures: 6 });
server.get('/private', { authenticator }, (req) => t.text(req.principal.roles[0]));
server.websocket('/private', { authenticator }, () => ({}));
server.post('/revoke', () => t.json(authenticator.invalidate() ?? 'done'));
`;

/** A socket of that application. Its worker's id is in `pid`. */
export async function member(url) {
  const socket = await openSocket(url, '/socket');
  return Object.assign(socket, { pid: Number((await socket.received(1)).shift()) });
}

/** One socket on each of two workers. */
export async function pair(url) {
  const first = await member(url);
  for (let attempt = 0; attempt < 200; attempt++) {
    const others = await Promise.all([member(url), member(url), member(url)]);
    const second = others.find(({ pid }) => pid !== first.pid);
    for (const other of others) if (other !== second) other.terminate();
    if (second) return [first, second];
  }
  throw new Error('One worker took every connection');
}

/** Resolves once each socket hears the others, since a subscription takes a moment to reach other processes. */
export async function introduce(...sockets) {
  for (const sender of sockets) {
    const word = `hello ${Math.random()}`;
    await expect.poll(() => sender.send(word) ?? sockets.every(({ messages }) => messages.includes(word))).toBe(true);
    sender.send(`${word} over`);
    await expect.poll(() => sockets.every(({ messages }) => messages.includes(`${word} over`))).toBe(true);
  }
  for (const { messages } of sockets) messages.length = 0;
}
