import { setImmediate as nextTurn } from 'node:timers/promises';
import { transformSync } from 'esbuild';
import fc from 'fast-check';
import { minify_sync as terse } from 'terser';
import { expect, test } from 'vitest';
import { partsReadLater } from '../../../dist/engine/uws/needs.js';
import { ADDRESS, EVERYTHING, HEADERS, partsReadBy, QUERY } from '../../../dist/engine/uws/source-scanner.js';
import { accessLog, afterHandler, anyOf, basicAuth, cors, json, jwtAuth } from '../../../dist/index.js';
import { basic, head, raw, serve } from '../../support/http.js';
import { quickHash } from '../../support/users.js';

const show = (req) => [req.url, req.remoteAddress, [...req.headers]];
const TOOLS = { json, nextTurn, show, key: 'url', host: 'host', wrap: (inner) => (req) => inner(req) };
/** The source declares `handler`. It is compiled here, so that the test runner does not rewrite it first. */
const compile = (source) => new Function(...Object.keys(TOOLS), `${source};return handler`)(...Object.values(TOOLS));

test.each([
  ['async () => 1', 0],
  ['async (req) => [req.params.id, req.principal.name, req.get(key), req.signal]', 0],
  ['async function(e){return e.params.req+other.e}', 0],
  ['async ({ params: { id }, query }) => id', QUERY],
  ['async (req) => { const { params, url } = req; }', QUERY],
  ["async $ => $.headers.get('User-Agent')", HEADERS],
  ["async (req) => req.headers.get('accept')", HEADERS],
  ['async (req) => [await req.json(), req.remoteAddress]', HEADERS | ADDRESS],
  ['async (req) => show(req)', EVERYTHING],
  ['async (req) => req[key]', EVERYTHING],
  ['async (...all) => 1', EVERYTHING],
  ['async ({ params, ...rest }) => 1', EVERYTHING],
  ['(async (req) => 1).bind(null)', EVERYTHING],
  ['new Proxy(() => 1, {})', EVERYTHING],
])('%s needs %i', (source, parts) => expect(partsReadBy(compile(`const handler = ${source}`))).toBe(parts));

test("Turnpike's own steps need a copy only behind a step that may wait", () => {
  const [password, token] = [basicAuth({ users: { find() {} } }), jwtAuth({ secret: 'x'.repeat(32) })];
  const later = (...steps) => partsReadLater([...steps, async () => json(1)]);
  expect(
    later(
      accessLog(),
      cors(),
      afterHandler(() => 1),
      token,
    ),
  ).toBe(0);
  expect(later(anyOf(password, token))).toBe(HEADERS);
  expect(later(async (_, next) => next(), password)).toBe(HEADERS | ADDRESS);
});

const USES = `R.params.id | R.path | R.url | R?.url | R.query.get('q') | [...R.query] | R.remoteAddress | R.secure
  | R.headers.get('User-Agent') | R.headers.get("accept") | R.headers.has('origin') | R.headers.get('x-none') | R.headers.get(host)
  | R.headers.get('referer') | R.headers.get('ho' + 'st') | R.headers.getAll('user-agent') | [...R.headers] | R.headers.get('cookie')
  | await R.text() | await R.form().catch((error) => error.status) | R[key] | R['url'] | show(R) | show(R.with({})) | (R).url
  | (() => R)().url | [R][0].url | ({ R }).R.url | show(...[R]) | (0, R).url | R /* .params */ .url | eval('R.url') | R.valueOf().url
  | { R: 1 }.R | 'R.params' | (({ url }) => url)(R) | ((R) => R.length)('x') | /'/.test(R.url) | Reflect.get(R, key) | ({ ...R }).path
  | (() => { const { url, headers: all } = R; return [url, all.get('host')]; })() | (() => { let url; return show(({ path: url } = R)); })()`
  .split(/\s\|\s/)
  .concat(`\`\${R.url}\``);

const SHAPES = [
  (body) => `async (R) => { ${body} }`,
  (body) => `async R => { ${body} }`,
  (body) => `async function named(R, other = () => R.url) { ${body} }`,
  (body) => `({ async method(R) { ${body} } }).method`,
  (body) => `(R) => (async () => { ${body} })()`,
  (body) => `async function () { const R = arguments[0]; ${body} }`,
  (body) => `async (...all) => { const [R] = all; ${body} }`,
  (body) => `async (R = null) => { ${body} }`,
  (body) => `wrap(async (R) => { ${body} })`,
  (body) => `(async (R) => { ${body} }).bind(null)`,
];

const BUILDS = [
  (source) => source,
  (source) => transformSync(source, { minify: true }).code,
  (source) => transformSync(source, { target: 'es2015', keepNames: true }).code,
  (source) => transformSync(source, { target: 'es2016', minify: true }).code,
  (source) => terse(source).code,
];

const HEADER_LINES = [
  'User-Agent: a',
  'User-Agent: Jos\xc3\xa9 x',
  'User-Agent:',
  'Referer: caf\xe9 x',
  'Accept: a',
  'Accept: b',
  'Accept:',
  'Origin: o',
  'Cookie: c=1',
  'Content-Type: text/x',
];

test('whatever a handler reads after an await is what the full copy gives', async () => {
  const { server, port } = await serve(() => {});
  let [count, shortened] = [0, 0];
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom(...USES), { minLength: 1, maxLength: 2 }),
      fc.oneof(fc.constantFrom(...SHAPES.slice(0, 5)), fc.constantFrom(...SHAPES)),
      fc.constantFrom('req', 'e', '$', '_', 'réq'),
      fc.constantFrom(...BUILDS),
      fc.array(fc.constantFrom(...HEADER_LINES), { maxLength: 5 }),
      async (uses, shape, name, build, lines) => {
        const source = shape(`await nextTurn(); return json([${uses}]);`).replace(/\bR\b/g, () => name);
        const handler = compile(build(`var handler = ${source}`));
        if (partsReadBy(handler) !== EVERYTHING) shortened++;
        const prefix = `/${count++}/:id`;
        const answers = [];
        for (const registered of [handler, (...all) => handler(...all)]) {
          const context = server.context(prefix, registered);
          const answer = await raw(port, head(`GET ${prefix}?q=1`, ...lines, 'Connection: close'));
          answers.push([answer.slice(9, 12), answer.split('\r\n\r\n')[1]]);
          context.remove();
        }
        expect(answers[0]).toEqual(['200', answers[1][1]]);
      },
    ),
    { numRuns: 600 },
  );
  expect(shortened).toBeGreaterThan(80);
});

test('logins, CORS and a proxy work behind a filter that waits, and after a filter is added', async () => {
  const authenticator = basicAuth({ users: { find: () => ({ hash: quickHash('right'), roles: [] }) } });
  const { server, get } = await serve(
    (server) => {
      server.get('/guarded', { filters: [cors({ origins: ['https://a.test'] })], authenticator }, () => json(1));
      server.get('/address', (req) => nextTurn().then(() => json(req.remoteAddress)));
    },
    { trustProxy: ['127.0.0.1'] },
  );
  const headers = { ...basic('pat', 'right'), origin: 'https://a.test', 'x-forwarded-for': '192.0.2.1' };
  expect((await get('/guarded')).status).toBe(401);
  server.filter((_, next) => nextTurn().then(() => next()));
  expect(await get('/guarded', headers)).toMatchObject({
    status: 200,
    headers: { 'access-control-allow-origin': 'https://a.test' },
  });
  expect((await get('/address', headers)).json()).toBe('192.0.2.1');
});
