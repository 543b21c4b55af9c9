import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { json } from '../../dist/index.js';
import { serve } from '../support/http.js';
import { addTreeRoutes, LIBRARIES } from '../support/schemas.js';

const URL_ENCODED = { 'content-type': 'application/x-www-form-urlencoded' };
const MULTIPART = { 'content-type': 'multipart/form-data; boundary=b' };

const withPhoto = (filename, content) =>
  [
    '--b\r\nContent-Disposition: form-data; name="tags"\r\n\r\na',
    `--b\r\nContent-Disposition: form-data; name="photo"; filename="${filename}"`,
    `Content-Type: application/octet-stream\r\n\r\n${content}\r\n--b--\r\n`,
  ].join('\r\n');

describe.each(Object.keys(LIBRARIES))('%s', (name) => {
  const start = () => serve((server) => addTreeRoutes(server, LIBRARIES[name]));

  test('one value is a list of one in a form or a query, and not in JSON', async () => {
    const { get, post } = await start();
    expect((await post('/photos', 'tags=a', URL_ENCODED)).json().tags).toEqual(['a']);
    expect((await get('/trees?q=oak&tags=a')).json().trees).toEqual([
      { name: 'oak', children: [{ name: 'a', children: [] }] },
    ]);
    expect((await post('/photos', '{"tags":"a"}', { 'content-type': 'application/json' })).status).toBe(422);
  });

  test('a file input that was left empty is absent, and a file with a name or with bytes is not', async () => {
    const { post } = await start();
    const send = async (...photo) => (await post('/photos', withPhoto(...photo), MULTIPART)).json();
    expect(await send('', '')).toEqual({ tags: ['a'], photo: 'none' });
    expect([(await send('empty.txt', '')).photo, (await send('', 'bytes')).photo]).toEqual(['empty.txt', '']);
  });
});

test('a required file that was left empty gets 422, and req.form() still has it', async () => {
  const { post } = await serve((server) => {
    server.post('/', { validate: { body: z.object({ photo: z.file() }) } }, () => json('saved'));
    server.post('/raw', async (req) => json([...(await req.form()).keys()]));
  });
  expect((await post('/', withPhoto('', ''), MULTIPART)).json().errors).toMatchObject([{ path: ['photo'] }]);
  expect((await post('/raw', withPhoto('', ''), MULTIPART)).json()).toEqual(['tags', 'photo']);
});

const list = z.array(z.string());
const named = list.meta({ id: 'Tags' });
const split = (text) => text.split(',');
const field = (schema) => z.object({ x: schema });
const failing = { ...field(z.any())['~standard'], jsonSchema: { input: () => JSON.parse('{') } };

test.each([
  ['a default', field(list.default([])), ['a,b']],
  ['a list or null', field(list.nullish()), ['a,b']],
  ['a named list in a named object', field(named).meta({ id: 'Search' }), ['a,b']],
  ['a tuple', field(z.tuple([z.string()])), ['a,b']],
  ['a record of lists', z.record(z.string(), list), ['a,b']],
  ['an intersection', field(list).and(z.object({ y: z.string().optional() })), ['a,b']],
  ['one choice of a union', z.union([z.object({ y: z.string() }), field(list)]), ['a,b']],
  ['a list beside a date', field(list).extend({ at: z.coerce.date().optional() }), ['a,b']],
  ['a string or a list', field(z.union([list, z.string()])), 'a,b'],
  ['a union whose choices disagree', z.union([field(list), field(z.string())]), 'a,b'],
  ['any value', field(z.unknown()), 'a,b'],
  ['a string that is split', field(z.string().transform(split).pipe(list)), ['a', 'b']],
  ['preprocess', field(z.preprocess(split, list)), ['a', 'b']],
  ['preprocess of a named list, wrapped', field(z.preprocess(split, named).optional()), ['a', 'b']],
  ['preprocess of the whole', z.preprocess(({ x }) => ({ x: split(x) }), field(list)), ['a', 'b']],
  ['a schema with no JSON Schema', v.object({ x: v.union([v.array(v.string()), v.string()]) }), 'a,b'],
  ['a schema whose JSON Schema throws', { '~standard': failing }, 'a,b'],
])('one value under %s', async (_, query, x) => {
  const { get } = await serve((server) => server.get('/', { validate: { query } }, (req) => json(req.valid.query)));
  expect((await get('/?x=a,b')).json()).toEqual({ x });
});

test('a lazy schema may name one that is made after the route', async () => {
  let later: z.ZodType | undefined;
  const query = field(z.lazy(() => later));
  const { get } = await serve((server) => server.get('/', { validate: { query } }, (req) => json(req.valid.query)));
  later = list;
  expect((await get('/?x=a')).json()).toEqual({ x: ['a'] });
});
