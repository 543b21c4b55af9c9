// Compiled, never run. Each `@ts-expect-error` fails the test if its line compiles.
import {
  type Authenticator,
  anyOf,
  createServer,
  type HttpRequest,
  openUserFile,
  redirect,
  type SessionAuthenticator,
  sessionAuth,
  text,
  type UserRepository,
  verifyPassword,
} from 'turnpike-server';
import { z } from 'zod';

declare const req: HttpRequest;
const users: UserRepository = { find: () => ({ roles: [], hash: null, stamp: new Date(), claims: { a: 1 } }) };
const session = sessionAuth<{ team: string }>({ users, secret: '' });

const result = await session(req);
if (result.outcome === 'success') {
  result.principal.data?.team satisfies string | undefined;
  // @ts-expect-error: a session may have no data
  result.principal.data.team;
  // @ts-expect-error: the data has no such field
  result.principal.data?.other;
}
await session.start(req, { name: 'ann', data: { team: 'main' } }, redirect('/'));
await session.update(req, undefined, new Response());
// @ts-expect-error: the data has another type
await session.start(req, { name: 'ann', data: { team: 1 } });
// @ts-expect-error: the data has another type
await session.update(req, 'main');
await verifyPassword('secret', (await users.find('ann'))?.hash);

const api = createServer().group('/api', { authenticator: session });
api.put('/team', { validate: { body: z.object({ team: z.string() }) } }, (req) => session.update(req, req.valid.body));
api.get('/team', (req) => text(req.principal.data?.team ?? 'none'));

// What compiled before sessions had data, and before a hash was optional.
session satisfies SessionAuthenticator;
anyOf(session) satisfies Authenticator;
createServer().post('/logout', session.logout);
(await openUserFile('users')).find('ann')?.hash.length;
