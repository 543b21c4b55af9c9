import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { accessLog, inThread, text } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { capture, serve } from '../support/http.js';

const as = (name) => () => ({ outcome: 'success', principal: { name, realm: 'r', roles: [] } });
const parsed = (output) =>
  output
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** Makes one request as the user `pat`, and gives its status, its JSON access line, and the other lines. */
async function logsOf(handler) {
  vi.stubEnv('TURNPIKE_LOG_FORMAT', 'json');
  const [stdout, stderr] = [capture(process.stdout), capture()];
  const { status, server } = await serve((server) => {
    server.filter(accessLog({ level: 'json' }));
    server.filter((req, next) => {
      req.log.set({ shop: 'north' });
      return next(req.with({ query: '' }));
    });
    server.get('/orders/:id', { authenticator: as('pat') }, handler);
  });
  const answered = await status('/orders/7');
  await server.close();
  const lines = parsed(stdout());
  return { status: answered, access: lines.at(-1), infos: lines.slice(0, -1), others: parsed(stderr()) };
}

test('fields show in the access line and in later lines, which name the request and its user', async () => {
  const { access, infos, others } = await logsOf(async (req) => {
    const { info, warn, set } = req.log;
    info('before', { n: 1 });
    await nextTurn();
    const order = { id: 7 };
    set({ order, shop: undefined });
    order.id = 8;
    warn('after');
    req.log.error('worse');
    throw new Error('no luck');
  });
  const common = { time: expect.any(String), requestId: access.requestId, user: 'pat' };
  expect(access).toMatchObject({ ...common, requestId: expect.any(String), status: 500, order: { id: 7 } });
  expect(infos).toEqual([{ ...common, level: 'info', message: 'before', shop: 'north', details: [{ n: 1 }] }]);
  expect(others).toEqual([
    { ...common, level: 'warn', message: 'after', order: { id: 7 } },
    { ...common, level: 'error', message: 'worse', order: { id: 7 } },
    { ...common, level: 'error', message: 'GET /orders/7 failed', order: { id: 7 }, details: [expect.any(String)] },
  ]);
});

test("no field replaces one of Turnpike's, in either kind of line", async () => {
  const handler = (fields) => (req) => {
    req.log.set(fields);
    req.log.info('hello', 'detail');
    return text('');
  };
  const usual = await logsOf(handler({ shop: undefined }));
  const names = [...new Set([...Object.keys(usual.access), ...Object.keys(usual.infos[0]), 'traceId'])];
  vi.restoreAllMocks();
  const { access, infos } = await logsOf(handler(Object.fromEntries(names.map((name) => [name, 'forged']))));
  for (const line of [access, infos[0]])
    expect(Object.keys(line).filter((name) => line[name] === 'forged')).toEqual(names.map((name) => `_${name}`));
});

test('no value fails the request or breaks a line', async () => {
  const refuse = () => {
    throw new Error('not this');
  };
  const cycle = {};
  cycle.self = cycle;
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();
  const hostile = { toJSON: refuse, [Symbol.for('nodejs.util.inspect.custom')]: refuse };
  const { status, access, infos, others } = await logsOf((req) => {
    req.log.set({ cycle, big: 1n, map: new Map([[1, 2]]), date: new Date(0), hostile, long: 'x'.repeat(9000) });
    req.log.set({ toJSON: () => 'forged', bare: Object.assign(Object.create(null), { a: 1 }), words: 'a\n\u2028"b' });
    req.log.set(Object.defineProperty(JSON.parse('{"__proto__":1}'), 'getter', { get: refuse, enumerable: true }));
    for (const mistake of [null, 'team', ['team'], revoked.proxy]) req.log.set(mistake);
    req.log.info(Object.create(null), hostile, revoked.proxy);
    return text('');
  });
  expect(status).toBe(200);
  expect(access).toMatchObject({
    cycle: '<ref *1> { self: [Circular *1] }',
    big: '1n',
    map: 'Map(1) { 1 => 2 }',
    date: '1970-01-01T00:00:00.000Z',
    hostile: '[unprintable]',
    getter: '[unprintable]',
    long: `${'x'.repeat(8192)}…`,
    bare: { a: 1 },
    words: 'a\n\u2028"b',
  });
  expect(Object.entries(access)).toContainEqual(['__proto__', 1]);
  expect(infos).toMatchObject([{ details: ['[unprintable]', expect.any(String)] }]);
  expect(others.map(({ message }) => message)).toEqual(Array(4).fill(expect.stringMatching(/^req.log.set /)));
});

test('a request has 64 fields at most, and a warning says so', async () => {
  const { access, others } = await logsOf((req) => {
    req.log.set(Object.fromEntries(Array.from({ length: 100 }, (_, index) => [`f${index}`, index])));
    req.log.set({ shop: 'south' });
    return text('');
  });
  expect([access.shop, access.f62, access.f63]).toEqual(['south', 62, undefined]);
  expect(others).toMatchObject([{ level: 'warn', message: expect.stringContaining('only 64') }]);
});

test('fields go to a thread and come back, even from a throw', async () => {
  const source =
    "export default (req) => { req.log.set({ route: req.route, step: undefined }); throw new Error('no luck'); };";
  const handler = inThread(join(folder({ 'handler.mjs': source }), 'handler.mjs'));
  const { access } = await logsOf((req) => {
    req.log.set({ step: 1 });
    return handler(req);
  });
  expect(access).toMatchObject({ status: 500, shop: 'north', route: '/orders/:id' });
  expect(access).not.toHaveProperty('step');
});

test("as text, users' words stay on their line, and a proxy's id is still known after a wait", async () => {
  const stdout = capture(process.stdout);
  const register = (server) =>
    server.get('/', { authenticator: as('pat), trace 1\n') }, async (req) => {
      await nextTurn();
      req.log.set({ note: '\n\x9b' });
      req.log.info('one\ntwo');
      return text('');
    });
  await (await serve(register, { trustProxy: ['127.0.0.1'] })).get('/', { 'x-request-id': 'from-proxy' });
  expect(stdout().replace(/^\S+ /, '')).toBe(
    'INFO one\\x0atwo (request from-proxy, user "pat), trace 1\\n") {"note":"\\n\\x9b"}\n',
  );
});

test('a request that has expired can still log', async () => {
  const stdout = capture(process.stdout);
  const kept = [];
  const register = (server) =>
    server.get('/', (req) => {
      kept.push(req);
      return text('');
    });
  await (await serve(register, { trustProxy: ['127.0.0.1'] })).get('/');
  kept[0].log.info('late');
  expect(stdout()).toMatch(/ INFO late\n$/);
});
