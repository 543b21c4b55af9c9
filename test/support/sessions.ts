import { onTestFinished, vi } from 'vitest';
import { basicAuth, json, sessionAuth } from '../../dist/index.js';
import { cookieOf, serve } from './http.js';
import { quickHash } from './users.js';

export const SECRET = 'a'.repeat(32);
export const ANN = { hash: quickHash('right'), roles: ['USER'] };
export const repository = (records = new Map([['ann', ANN]])) => ({ records, find: (name) => records.get(name) });

/** A server with a route for each method of a session. Its `/` gives the principal. */
export async function site(options = {}) {
  const users = options.users ?? repository();
  const session = sessionAuth({ secret: SECRET, ...options, users });
  const basic = basicAuth({ users, maxFailures: options.maxFailures });
  const register = (server) => {
    server.post('/login', async (req) => session.login(req, await req.json()));
    server.post('/start', async (req) => session.start(req, await req.json()));
    server.post('/update', async (req) => session.update(req, await req.json()));
    server.post('/logout', (req) => session.logout(req));
    server.get('/basic', { authenticator: basic }, (req) => json(req.principal));
    server.websocket('/socket', { authenticator: session }, () => ({}));
    server.context('/', { authenticator: session }, (req) => json(req.principal));
  };
  const app = await serve(register, { trustProxy: ['127.0.0.1'] });
  const tryLogin = (password, headers, name = 'ann') => app.post('/login', JSON.stringify({ name, password }), headers);
  const logIn = async () => cookieOf(await tryLogin('right'));
  const start = (user, headers) => app.post('/start', JSON.stringify(user), headers);
  const update = (data, headers) => app.post('/update', JSON.stringify(data), headers);
  return { ...app, users, session, tryLogin, logIn, start, update };
}

export function setClock(time) {
  vi.useFakeTimers({ toFake: ['Date'], now: time, shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
}
