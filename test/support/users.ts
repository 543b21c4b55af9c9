import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { basicAuth, json, openUserFile } from '../../dist/index.js';
import { folder } from './files.js';
import { serve } from './http.js';

/** The cheapest scheme, for tests that are not about hashing. */
export const quickHash = (password) => `{SHA}${createHash('sha1').update(password).digest('base64')}`;

export const userFile = (content) => join(folder({ users: content }), 'users');

/** An authenticator that admits any request with the header `key`. */
export const byKey = (req) =>
  req.headers.has('key')
    ? { outcome: 'success', principal: { name: 'pat', realm: 'r', roles: [] } }
    : { outcome: 'retry', challenge: 'Key' };

/** A server whose `/` gives the principal. Clients choose their address with `X-Forwarded-For`. */
export async function guarded(users, options = {}) {
  const authenticator = basicAuth({ realm: 'shop', users, ...options });
  const register = (server) => {
    server.get('/', { authenticator }, (req) => json(req.principal));
    server.get('/open', () => json('open'));
  };
  return { authenticator, ...(await serve(register, { trustProxy: ['127.0.0.1'] })) };
}

export async function opened(path) {
  const users = await openUserFile(path);
  onTestFinished(() => users.close());
  return users;
}
