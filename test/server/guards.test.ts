import { expect, test } from 'vitest';
import * as library from '../../dist/index.js';
import {
  adaptRequest,
  createServer,
  fetchHandler,
  fileHandler,
  fixed,
  inThread,
  proxy,
  text,
} from '../../dist/index.js';
import { folder } from '../support/files.js';
import { LIBRARY } from '../support/processes.js';
import { filesIn, readRepo } from '../support/project.js';
import { startUpstream } from '../support/upstreams.js';
import { byKey } from '../support/users.js';

const guard = { authenticator: byKey };

/** The status without the key, and with it. */
const statuses = (server, url) =>
  Promise.all([{}, { key: 'k' }].map(async (headers) => (await server.inject({ url, headers })).status));

const GUARDS = {
  group: (server, prefix) => server.group(prefix, guard),
  context: (server, prefix) => server.context(prefix, guard, fixed(200)),
  route: (server, prefix) => server.get(`${prefix}/s.txt`, guard, fixed(200)),
};

test.each(Object.keys(GUARDS))('an adapted path passes the guard of the %s that it moves under', async (kind) => {
  const root = folder({ 'private/s.txt': 'secret', 'open.txt': 'open' });
  const adaptations = {
    '/en/private/s.txt': (req) => req.with({ path: req.path.replace(/^\/en/, '') }),
    '/PRIVATE/s.txt': (req) => req.with({ path: req.path.toLowerCase() }),
    '/x?to=private/s.txt': (req) => req.with({ subpath: req.query.get('to') }),
    '/x?to=//private//s.txt': (req) => req.with({ subpath: req.query.get('to') }),
  };
  for (const [url, adapt] of Object.entries(adaptations)) {
    const files = fileHandler(root);
    const [filtered, wrapped] = [createServer(), createServer()];
    filtered.filter(adaptRequest(adapt));
    filtered.context('/', files);
    wrapped.context('/', (req) => files(adapt(req)));
    for (const server of [filtered, wrapped]) {
      GUARDS[kind](server, '/private');
      expect(await statuses(server, url), url).toEqual([401, 200]);
      expect(await statuses(server, '/open.txt?to=open.txt')).toEqual([200, 200]);
    }
  }
});

test("an adapted subpath counts from its context's prefix, for any handler", async () => {
  const server = createServer();
  const filters = [adaptRequest((req) => req.with({ subpath: req.subpath.toLowerCase() }))];
  server.context('/:shop/docs', { filters }, (req) => text(req.subpath));
  server.group('/a/docs/private', guard);
  expect(await statuses(server, '/a/docs/PRIVATE/x')).toEqual([401, 200]);
  expect(await statuses(server, '/b/docs/PRIVATE/x')).toEqual([200, 200]);
});

const READY_MADE = {
  apiDocs: () => {
    const docs = library.apiDocs(createServer(), { title: 'Shop', version: '1' });
    return (req) => docs(req.with({ subpath: '/openapi.json' }));
  },
  fetchHandler: () => fetchHandler(() => new Response('')),
  fileHandler: () => fileHandler(folder({ 'admin/x': '', x: '' })),
  proxy: async () => proxy((await startUpstream()).url),
  inThread: () =>
    inThread(`${folder({ 'ok.mjs': `import { fixed } from '${LIBRARY}'; export default fixed(200);` })}/ok.mjs`),
};

test.each(Object.keys(READY_MADE))('so it is when a handler adapts it for %s', async (name) => {
  const handler = await READY_MADE[name]();
  const server = createServer();
  server.context('/', (req) => handler(req.with({ path: req.path.replace(/^\/en/, '') })));
  server.group('/admin', guard);
  expect([await statuses(server, '/en/admin/x'), await statuses(server, '/en/x')]).toEqual([
    [401, 200],
    [200, 200],
  ]);
});

test('those are all the ready-made handlers', () => {
  const declarations = filesIn('dist', '.d.ts').map(readRepo).join('');
  const factories = [...declarations.matchAll(/^export declare function (\w+)\((?:.|\n[ }])*\): Handler;/gm)];
  const offered = factories.map(([, name]) => name).filter((name) => name in library);
  expect(offered.sort()).toEqual(Object.keys(READY_MADE).sort());
});

test('a wrapper still sees null for a missing file, behind a further guard too', async () => {
  const files = fileHandler(folder());
  const server = createServer();
  server.context('/', async (req) => (await files(req.with({ path: '/admin/none' }))) ?? text('fallback', 202));
  server.group('/admin', guard);
  expect(await statuses(server, '/x')).toEqual([401, 202]);
});

test("a final slash that a filter has taken away still leads to its folder's guard", async () => {
  const server = createServer();
  server.filter(adaptRequest((req) => req.with({ path: req.path.toLowerCase().replace(/\/$/, '') })));
  server.context('/', fileHandler(folder({ 'private/index.html': 'secret' })));
  server.context('/private/', guard, fixed(200));
  expect(await statuses(server, '/PRIVATE/')).toEqual([401, 200]);
});

test('an adapted method passes the guard of the route that has it', async () => {
  const server = createServer();
  server.filter(adaptRequest((req) => req.with({ method: 'GET' })));
  server.context('/', fileHandler(folder({ 'report.pdf': 'secret', 'open.pdf': '' })));
  server.get('/report.pdf', guard, fixed(200));
  const post = async (url) => (await server.inject({ method: 'POST', url })).status;
  expect([await post('/report.pdf'), await post('/open.pdf')]).toEqual([401, 200]);
});

test('a route that was left open under a guard may still choose its file', async () => {
  const files = fileHandler(folder({ 'login.html': 'form' }));
  const server = createServer();
  server.context('/', guard, files);
  server.get('/login', (req) => files(req.with({ subpath: '/login.html' })));
  expect([await statuses(server, '/login'), await statuses(server, '/login.html')]).toEqual([
    [200, 200],
    [401, 200],
  ]);
});

const [NFC, NFD] = ['NFC', 'NFD'].map((form) => 'privé'.normalize(form));

test.each([
  [`/${NFC}`, `/${NFD}`],
  [`/${NFD}`, `/${NFC}`],
  [`/${NFC}/${NFD}`, `/${NFD}/${NFC}`],
])('a guard holds in every normal form (%#)', async (guarded, onDisk) => {
  for (const register of Object.values(GUARDS)) {
    const server = createServer();
    server.context('/', fileHandler(folder({ [`${onDisk}/s.txt`]: 'secret' })));
    register(server, guarded);
    expect(await statuses(server, encodeURI(`${onDisk}/s.txt`))).toEqual([401, 200]);
  }
});

test('a guard on a path with a star is refused, since it is no wildcard', () => {
  const server = createServer();
  for (const register of [...Object.values(GUARDS), (_, prefix) => server.group(prefix).group('/x', guard)]) {
    expect(() => register(server, '/admin*')).toThrow('"*" is no wildcard');
  }
  expect(() => server.get('/a*b', fixed(200))).not.toThrow();
});
