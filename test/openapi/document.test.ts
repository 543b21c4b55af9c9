import { toStandardJsonSchema } from '@valibot/to-json-schema';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { anyOf, basicAuth, createServer, fixed, json, jwtAuth, openApi, sessionAuth } from '../../dist/index.js';
import { capture } from '../support/http.js';
import { addTreeRoutes, LIBRARIES } from '../support/schemas.js';

const INFO = { title: 'Shop', version: '1.0.0' };
const TEXT = { type: 'string' };
const ok = fixed(200);
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const schemaIn = ({ content }) => content['application/json'].schema;

function documentOf(register) {
  const server = createServer();
  register(server);
  return openApi(server, INFO);
}

describe.each(Object.keys(LIBRARIES))('%s', (library) => {
  const schemas = LIBRARIES[library];

  test('gives parameters and bodies as a client sends them, with no warning', () => {
    const stderr = capture();
    const { paths } = documentOf((server) => addTreeRoutes(server, schemas));
    expect(paths['/trees/{id}'].put.parameters).toEqual([
      { name: 'id', in: 'path', required: true, schema: { type: 'string', pattern: expect.any(String) } },
    ]);
    expect(paths['/trees'].get.parameters).toEqual([
      { name: 'q', in: 'query', required: true, schema: TEXT },
      { name: 'tags', in: 'query', required: false, schema: { type: 'array', items: TEXT } },
    ]);
    const schema = { properties: { photo: { type: 'string', format: 'binary' } }, required: ['tags'] };
    expect(paths['/photos'].post.requestBody).toMatchObject({
      required: true,
      content: { 'multipart/form-data': { schema } },
    });
    expect(stderr()).toBe('');
  });

  test('a recursive schema is one component, however many routes have it', () => {
    const document = documentOf((server) => addTreeRoutes(server, schemas));
    const { ValidationProblem: _, ...own } = document.components.schemas;
    const [name] = Object.keys(own);
    expect(Object.values(own).map(({ properties }) => properties)).toEqual([
      { name: TEXT, children: { type: 'array', items: ref(name) } },
    ]);
    expect(new Set(JSON.stringify(document.paths).match(/"#[^"]*"|\$defs|\$schema/g))).toEqual(
      new Set([name, 'ValidationProblem'].map((each) => `"${ref(each).$ref}"`)),
    );
  });

  test('a date becomes "any" with one warning, and the rest of its schema stays', () => {
    const stderr = capture();
    const server = createServer();
    for (const path of ['/a', '/b']) server.post(path, { validate: { body: schemas.event } }, ok);
    openApi(server, INFO);
    expect(schemaIn(openApi(server, INFO).paths['/b'].post.requestBody).properties).toEqual({ name: TEXT, at: {} });
    expect(stderr().match(/WARN.*/g)).toEqual([expect.stringMatching(/POST \/a \(body\): "any" is shown.*"date"/)]);
  });
});

test('a schema that cannot be described is "any", is named with its cure, and still validates', async () => {
  const stderr = capture();
  const server = createServer();
  server.post('/plain', { validate: { body: v.object({ a: v.string() }) } }, ok);
  server.get('/mini', { validate: { query: mini.object({ a: mini.string() }) } }, ok);
  server.get('/example', { doc: { responses: { 200: z.string().meta({ examples: [1n] }) } } }, ok);
  const { paths } = openApi(server, INFO);
  expect([schemaIn(paths['/plain'].post.requestBody), schemaIn(paths['/example'].get.responses[200])]).toEqual([
    {},
    {},
  ]);
  expect(paths['/mini'].get.parameters).toMatchObject([{ in: 'query', schema: { type: 'object' } }]);
  expect(stderr().match(/WARN.*/g)).toEqual([
    expect.stringMatching(/\/plain.*toStandardJsonSchema.*\/mini.*zod\/mini.*\/example \(response 200\).*JSON\.$/),
  ]);
  expect((await server.inject({ method: 'POST', url: '/plain', json: {} })).status).toBe(422);
});

test('a named schema is shared, and different ones of one name stay apart', () => {
  const holder = (inner) => z.object({ user: inner.meta({ id: 'User' }) }).meta({ id: 'An order/x' });
  const [first, second] = [holder(z.string()), holder(z.number())];
  const { paths, components } = documentOf((server) => {
    server.post('/a', { validate: { body: first }, doc: { responses: { 200: first, 201: second } } }, ok);
  });
  const { requestBody, responses } = paths['/a'].post;
  expect([requestBody, responses[200], responses[201]].map(schemaIn)).toEqual(
    ['An_order_x', 'An_order_x', 'An_order_x2'].map(ref),
  );
  expect(components.schemas).toMatchObject({
    An_order_x: { properties: { user: ref('User') } },
    An_order_x2: { properties: { user: ref('User2') } },
    User: TEXT,
    User2: { type: 'number' },
  });
});

test('schemas that refer to each other are linked, and data that looks like a keyword is kept', () => {
  const Author = z.object({ books: z.array(z.lazy(() => Book)) }).meta({ id: 'Author' });
  const Book = z.object({ id: z.string(), $ref: z.any().default({ $ref: '#' }), by: Author }).meta({ id: 'Book' });
  const { schemas } = documentOf((server) => {
    server.post('/authors', { validate: { body: Author } }, ok);
    server.post('/books', { validate: { body: Book } }, ok);
  }).components;
  expect(Object.keys(schemas).sort()).toEqual(['Author', 'Book', 'ValidationProblem']);
  expect(schemas.Author.properties.books.items).toEqual(ref('Book'));
  expect(schemas.Book.properties).toEqual({ id: TEXT, $ref: { default: { $ref: '#' } }, by: ref('Author') });
});

test('a response shows what its schema gives, and is never filtered', async () => {
  capture();
  const Count = z.object({ count: z.number().default(0), tags: z.array(z.string()).readonly() });
  const length = toStandardJsonSchema(v.pipe(v.string(), v.transform(Number)));
  const server = createServer();
  const doc = { responses: { 200: Count, 201: length } };
  server.get('/', { doc }, () => json({ more: true }));
  const { responses } = openApi(server, INFO).paths['/'].get;
  expect(schemaIn(responses[200])).toEqual({
    type: 'object',
    properties: { count: { type: 'number', default: 0 }, tags: { type: 'array', items: TEXT } },
    required: ['count', 'tags'],
  });
  expect(schemaIn(responses[201])).toEqual({});
  expect((await server.inject({ url: '/' })).json()).toEqual({ more: true });
});

test('a union, a record and an optional body are described', () => {
  const byName = z.object({ page: z.string(), name: z.string().describe('In full') });
  const { paths } = documentOf((server) => {
    server.get('/union', { validate: { query: z.union([byName, z.object({ page: z.literal('1') })]) } }, ok);
    server.post('/record', { validate: { query: z.record(z.string(), z.string()), body: byName.optional() } }, ok);
  });
  expect(paths['/union'].get.parameters).toMatchObject([
    { name: 'page', required: true, schema: { anyOf: [TEXT, { const: '1' }] } },
    { name: 'name', required: false, description: 'In full' },
  ]);
  expect(paths['/record'].post).toMatchObject({
    parameters: [{ in: 'query', schema: { type: 'object', additionalProperties: TEXT } }],
    requestBody: { required: false },
  });
});

test('paths are templates, one for each shape, and only routes are listed', () => {
  const { paths } = documentOf((server) => {
    const shop = server.group('/shops/:shop');
    shop.get('/', ok);
    server.delete('/shops/:name', { validate: { params: z.object({ name: z.string().max(9) }) } }, ok);
    server.get('/café/a{b#c:d', ok);
    server.context('/files', ok);
    server.websocket('/live', () => ({}));
    expect(() => shop.get('/', { doc: { summary: 'Refused' } }, ok)).toThrow('already registered');
  });
  expect(Object.keys(paths)).toEqual(['/shops/{shop}', '/caf%C3%A9/a%7Bb%23c:d']);
  expect(paths['/shops/{shop}'].get).toEqual({
    operationId: 'getShopsByShop',
    security: [],
    parameters: [{ name: 'shop', in: 'path', required: true, schema: TEXT }],
    responses: { '2XX': { description: 'Success', content: { '*/*': { schema: {} } } } },
  });
  expect(paths['/shops/{shop}'].delete.parameters).toMatchObject([{ name: 'shop', schema: { maxLength: 9 } }]);
});

test('doc adds words, a group passes its own on, and false hides', async () => {
  const server = createServer();
  const notes = server.group('/notes', { doc: { tags: ['Notes'], responses: { 404: 'No such note' } } });
  const words = { summary: 'Delete', description: 'For *good*', operationId: 'forget' };
  notes.delete('/', { doc: { ...words, responses: { 204: 'Gone' } } }, ok);
  notes.head('/', { doc: { tags: ['Checks'], responses: { 200: z.string() } } }, ok);
  notes.get('/hidden', { doc: false }, ok);
  server.group('/inner', { doc: false }).group('/most').get('/x', { doc: words }, ok);
  const missing = { description: 'No such note' };
  expect(openApi(server, INFO).paths).toEqual({
    '/notes': {
      delete: { ...words, tags: ['Notes'], security: [], responses: { 204: { description: 'Gone' }, 404: missing } },
      head: {
        operationId: 'headNotes',
        tags: ['Checks'],
        security: [],
        responses: { 200: { description: 'OK' }, 404: missing },
      },
    },
  });
  expect((await server.inject({ url: '/notes/hidden' })).status).toBe(200);
});

test('every operationId is unique, and a chosen one wins', () => {
  const stderr = capture();
  const { paths } = documentOf((server) => {
    server.get('/a', ok);
    for (const path of ['/b', '/c']) server.get(path, { doc: { operationId: 'getA' } }, ok);
  });
  expect(Object.values(paths).map(({ get }) => get.operationId)).toEqual(['getA2', 'getA', 'getA3']);
  expect(stderr()).toContain('GET /c: the operationId "getA" is taken');
});

test('security comes from the authenticators and the roles', () => {
  const [users, secret] = [{ find: () => undefined }, 's'.repeat(32)];
  const [basic, bearer] = [basicAuth({ users }), jwtAuth({ secret })];
  const session = sessionAuth({ users, secret, cookieName: 'sid' });
  const own = () => ({ outcome: 'failure' });
  const { paths, components } = documentOf((server) => {
    server.get('/any', { authenticator: anyOf(session, anyOf(basic, bearer, own), basic) }, ok);
    server.group('/both', { authenticator: session }).get('/', { authenticator: bearer }, ok);
    server.group('/roles', { authenticator: basic, roles: ['A', 'B'] }).get('/', { roles: ['C'] }, ok);
    server.get('/own', { authenticator: own }, ok);
    server.get('/hidden', { authenticator: sessionAuth({ users, secret }), doc: false }, ok);
  });
  expect(Object.values(paths).map(({ get }) => [get.security, Object.keys(get.responses).join()])).toEqual([
    [[{ 'cookie-sid': [] }, { basic: [] }, { bearer: [] }], '401,2XX'],
    [[{ 'cookie-sid': [], bearer: [] }], '401,2XX'],
    [[{ basic: ['A', 'C'] }, { basic: ['B', 'C'] }], '401,403,2XX'],
    [undefined, '401,2XX'],
  ]);
  expect(components.securitySchemes).toEqual({
    basic: { type: 'http', scheme: 'basic' },
    bearer: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' },
    'cookie-sid': { type: 'apiKey', in: 'cookie', name: 'sid' },
  });
});

test('the 422 that is described is the one that is sent', async () => {
  const server = createServer();
  server.post('/', { validate: { body: z.object({ tags: z.array(z.string()) }) } }, ok);
  const { paths, components } = openApi(server, INFO);
  const sent = await server.inject({ method: 'POST', url: '/', json: { tags: [1] } });
  expect(paths['/'].post.responses[422].content).toEqual({
    [sent.headers.get('content-type')]: { schema: ref('ValidationProblem') },
  });
  expect(z.fromJSONSchema(components.schemas.ValidationProblem).parse(sent.json())).toEqual(sent.json());
});

test('each host has a document of its own', () => {
  const server = createServer();
  server.get('/own', ok);
  server.host(['admin.shop.example', 'admin.example']).group('/admin').get('/', ok);
  server.host('*.shop.example').get('/tenant', ok);
  const outline = (host) => {
    const { servers, paths } = openApi(server, { ...INFO, host });
    return [servers[0].url, ...Object.keys(paths)];
  };
  expect([undefined, 'Admin.shop.example', 'admin.example', '*.shop.example', 'a.shop.example'].map(outline)).toEqual([
    ['/', '/own'],
    ['https://admin.shop.example', '/admin'],
    ['https://admin.example', '/admin'],
    ['https://{subdomain}.shop.example', '/tenant'],
    ['https://a.shop.example', '/tenant'],
  ]);
  expect(() => outline('shop.example')).toThrow('the host "shop.example" has no routes');
});

test.each([
  [(server) => server.get('/', { doc: true }, ok), 'option "doc" must be an object, or false'],
  [(server) => server.get('/', { doc: { sumary: 'a' } }, ok), 'get("/"): doc: unknown option "sumary"'],
  [(server) => server.get('/', { doc: { responses: { ok: 'Fine' } } }, ok), 'for each status'],
  [(server) => server.get('/', { doc: { responses: { 200: { a: z.string() } } } }, ok), 'Standard Schema'],
  [(server) => server.group('/a', { doc: { operationId: 'a' } }), 'unknown option "operationId"'],
  [(server) => server.context('/', { doc: { summary: 'a' } }, ok), 'only routes are described'],
  [(server) => server.websocket('/', { doc: { summary: 'a' } }, ok), 'only routes are described'],
  [(server) => openApi(server.group('/a'), INFO), 'what createServer() gives'],
  [(server) => openApi(server, { title: 'Shop' }), 'option "version"'],
  [(server) => openApi(server, { ...INFO, host: 'https://shop.example' }), 'no scheme or port'],
])('a mistake is named (%#)', (mistake, message) => {
  const server = createServer();
  expect(() => mistake(server)).toThrow(message);
  expect(openApi(server, INFO).paths).toEqual({});
});
