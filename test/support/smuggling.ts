// Chunked requests whose body, trailer or broken framing is spelt like a request for `/inner`.
import { setTimeout as sleep } from 'node:timers/promises';
import { fixed, respond, text } from '../../dist/index.js';

export const INNER = '/inner HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n';

/** One handler for each way of treating a body. `/nope` has none. */
const HANDLERS = {
  '/reads': async (req) => text(`<${await req.text()}>`),
  '/reads-late': async (req) => text(`<${await sleep(2).then(() => req.text())}>`),
  '/echoes': (req) => respond(200, req.stream()),
  '/ignores': fixed(200, 'ignored'),
  '/one-byte': fixed(200, 'x'),
  '/empty': fixed(204),
  '/large': fixed(200, 'x'.repeat(40_000)),
  '/streams': () => respond(200, new Blob(['x'.repeat(9000)]).stream()),
};

export const OUTER_PATHS = [...Object.keys(HANDLERS), '/nope', '/guarded', '/small'];

/** Gives the list of all requests that were dispatched. */
export function addOuterRoutes(server) {
  const dispatched = [];
  server.filter((req, next) => dispatched.push(`${req.method} ${req.path}`) && next());
  for (const [path, handler] of Object.entries(HANDLERS)) server.context(path, handler);
  server.context('/guarded', { authenticator: () => ({ outcome: 'failure' }) }, fixed(200));
  server.context('/small', { bodyLimit: 1 }, HANDLERS['/reads']);
  server.context('/inner', fixed(200, 'inner'));
  return dispatched;
}
