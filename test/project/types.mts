// Compiled, never run. Each `@ts-expect-error` fails the test if its line compiles.
import {
  type Authenticator,
  anyOf,
  attribute,
  createServer,
  type Filter,
  fileHandler,
  fixed,
  type Group,
  type Handler,
  type HttpRequest,
  type HttpResponse,
  handleOrElse,
  json,
  type Principal,
} from 'turnpike-server';
import { z } from 'zod';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): { is<Expected>(proof: Same<Actual, Expected>): null };
declare const authenticator: Authenticator;
declare const anyHandler: Handler;
declare const computedPath: string;

const server = createServer();

server.get('/users/:id/posts/:post', (req) => typeOf(req.params.post).is<string>(true));
server.get('/users/:id/posts/:post', ({ params }) => typeOf('' as keyof typeof params).is<'id' | 'post'>(true));
server.get(computedPath, (req) => typeOf(req.params.anything).is<string | undefined>(true));
server
  .group('/shops/:shop')
  .group('/a')
  .context('/:id', (req) => typeOf([req.params.shop, req.params.id]).is<string[]>(true));
// @ts-expect-error: the path has no such parameter
server.get('/users/:id', (req) => json(req.params.name));
// @ts-expect-error: a colon inside a segment is no parameter
server.get('/time/12:30', (req) => json(req.params['30']));

server.get('/', (req) => typeOf(req.principal).is<Principal | undefined>(true));
server.get('/', { filters: [] }, (req) => typeOf(req.principal).is<Principal | undefined>(true));
server.get('/', { authenticator }, (req) => typeOf(req.principal).is<Principal>(true));
const guarded = server.group('/api', { authenticator }).group('/inner', { roles: ['A'] });
guarded.post('/', { roles: ['B'] }, (req) => typeOf(req.with({ method: 'GET' }).principal).is<Principal>(true));
guarded.context('/:id', fileHandler('public'));
guarded.get('/:id', anyHandler);
guarded.get(
  '/:id',
  handleOrElse((req) => req.params.id === req.principal.name, fixed(200), fixed(403)),
);

const count = attribute<number>('count');
server.get('/', { attributes: [count.of(1)] }, (req) => typeOf(req.get(count)).is<number | undefined>(true));
// @ts-expect-error: the value has another type
count.of('one');

server.post('/', async (req) => typeOf(await req.json()).is<unknown>(true));
// @ts-expect-error: a handler returns a response
server.get('/', () => ({ plain: 'object' }));
server.get('/', (req) => {
  // @ts-expect-error: a request is read-only
  req.path = '/other';
  return null;
});
// @ts-expect-error: the option is misspelt
server.get('/', { authenticator, role: 'A' }, fixed(200));

const validate = { body: z.object({ count: z.number() }), params: z.object({ id: z.coerce.number() }) };
server.post('/:id', { validate }, (req) => typeOf([req.valid.body.count, req.valid.params.id]).is<number[]>(true));
server.post('/', { validate, authenticator }, (req) => typeOf(req.principal).is<Principal>(true));
server.post('/', { validate }, anyHandler);
// @ts-expect-error: the route has no schema for its query
server.post('/', { validate }, (req) => json(req.valid.query));
// @ts-expect-error: the route has no schemas
server.post('/', (req) => json(req.valid));

server.get('/', () => fetch('http://127.0.0.1'));
// What a `Handler` gives is still Turnpike's own response.
server.get('/', async (req) => (await anyHandler(req))?.with({ status: 201 }) ?? null);
guarded.websocket('/:room', { maxMessageBytes: 10 }, (req) => ({
  message: (socket, data) => socket.send(`${req.params.room} ${req.principal.name} ${data}`),
}));

// Groups and handlers in modules of their own.
declare function addOpenRoutes(group: Group): void;
declare function addGuardedRoutes(group: Group<'', Principal>): void;
for (const group of [server, server.group('/api', { authenticator }), server.group('/:shop')]) addOpenRoutes(group);
addGuardedRoutes(server.group('/shops/:shop', { authenticator }));
// @ts-expect-error: the group has no authenticator
addGuardedRoutes(server.group('/open'));
const rename: Handler<{ id: string }, Principal, { body: { count: number } }> = (req) =>
  typeOf([req.params.id, req.principal.name, req.valid.body.count] as const).is<readonly [string, string, number]>(
    true,
  );
guarded.put('/:id', { validate }, rename);
// @ts-expect-error: the route has no schemas
guarded.put('/:id', rename);
// @ts-expect-error: the route has no authenticator
server.put('/:id', { validate }, rename);
// @ts-expect-error: the path has no such parameter
guarded.put('/:other', { validate }, rename);

const webHandler: Handler = async (req) => (req.path === '/' ? Response.json(1) : json(1));
const webFilter: Filter = (req, next) => (req.secure ? next() : Response.redirect('https://shop.example', 302));
server.get('/', { filters: [webFilter, () => new Response('')] }, webHandler);
server.filter(async (req) => fetch('http://127.0.0.1', { headers: new Headers([...req.headers]) }));
// @ts-expect-error: a handler returns a response
export const plainHandler: Handler = () => ({ plain: 'object' });
// @ts-expect-error: so does a filter
export const plainFilter: Filter = async () => 'text';
// What was written for the earlier, narrower types still compiles.
export const narrow: (req: HttpRequest) => HttpResponse | null | Promise<HttpResponse | null> = anyHandler;
export const outcome: HttpResponse | null = null as Awaited<ReturnType<Handler>>;
export const composed: Filter = async (req, next) => (await webFilter(req, next))?.with({ status: 201 }) ?? null;

interface Member extends Principal {
  readonly team: number;
}
declare const members: Authenticator<Member>;
declare const optional: Authenticator | undefined;
server.get('/', { authenticator: members }, (req) => typeOf(req.principal.team).is<number>(true));
server
  .group('/', { authenticator: members })
  .post('/', { validate }, (req) => typeOf(req.principal.team).is<number>(true));
server.get('/', { authenticator: optional }, (req) => typeOf(req.principal).is<Principal | undefined>(true));
server.get(
  '/',
  { authenticator: (req) => ({ outcome: 'success', principal: { name: req.path, realm: 'r', roles: [], level: 1 } }) },
  (req) => json([req.principal.level, req.principal.claims, req.principal.roles.includes('A')]),
);
export const spelt: Group<'/shops/:shop/a', Principal> = server.group('/shops/:shop', { authenticator }).group('/a');
server.get('/', { authenticator: anyOf(members, members) }, (req) => typeOf(req.principal.team).is<number>(true));
server.get('/', { authenticator: anyOf(members, authenticator, () => ({ outcome: 'failure' })) }, (req) =>
  json(req.principal.name),
);
