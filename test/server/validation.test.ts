// @module-tag once
import { setTimeout as sleep } from 'node:timers/promises';
import { type } from 'arktype';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { createServer, fixed, json } from '../../dist/index.js';
import { serve } from '../support/http.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const SCHEMAS = {
  zod: {
    body: z.object({ tags: z.array(z.string()) }),
    params: z.object({ id: z.coerce.number() }),
    query: z.object({ q: z.string() }),
  },
  valibot: {
    body: v.object({ tags: v.array(v.string()) }),
    params: v.object({ id: v.pipe(v.string(), v.digits(), v.transform(Number)) }),
    query: v.object({ q: v.string() }),
  },
  arktype: {
    body: type({ tags: 'string[]' }),
    params: type({ id: 'string.integer.parse' }),
    query: type({ q: 'string' }),
  },
};

describe.each(Object.keys(SCHEMAS))('%s', (name) => {
  const register = (server) => server.post('/:id', { validate: SCHEMAS[name] }, (req) => json(req.valid));

  test('gives typed values, from JSON or a form', async () => {
    const { post, url } = await serve(register);
    const valid = { params: { id: 7 }, query: { q: 'é' }, body: { tags: ['a', 'b'] } };
    expect((await post('/7?q=%C3%A9', '{"tags":["a","b"]}', JSON_TYPE)).json()).toEqual(valid);
    for (const body of [new FormData(), new URLSearchParams()]) {
      for (const tag of 'ab') body.append('tags', tag);
      expect(await (await fetch(`${url}/7?q=é`, { method: 'POST', body })).json()).toEqual(valid);
    }
  });

  test('names every issue in a problem document', async () => {
    const response = await (await serve(register)).post('/x?q=1&q=2', '{"tags":["a",2]}', JSON_TYPE);
    const detail = expect.any(String);
    expect([response.status, response.headers['content-type']]).toEqual([422, 'application/problem+json']);
    expect(response.json()).toEqual({
      type: 'about:blank',
      title: 'Unprocessable Content',
      status: 422,
      errors: [
        { in: 'params', path: ['id'], detail },
        { in: 'query', path: ['q'], detail },
        { in: 'body', path: ['tags', 1], detail },
      ],
    });
  });
});

test('runs after the guards, and a body that it cannot read is no 422', async () => {
  const authenticator = (req) =>
    sleep(
      5,
      req.headers.has('x-ok') ? { outcome: 'success', principal: { name: 'a', roles: [] } } : { outcome: 'failure' },
    );
  const validate = {
    body: z.array(z.number()).refine(async () => true),
    query: z.object({ q: z.string().optional() }),
  };
  const { post } = await serve((server) => server.post('/', { authenticator, validate }, (req) => json(req.valid)));
  const send = (body, headers = JSON_TYPE) => post('/?q=1', body, { 'x-ok': '1', ...headers });
  expect((await send('[1]')).json()).toEqual({ body: [1], query: { q: '1' } });
  const answers = [
    await post('/', '{}', JSON_TYPE),
    await send('{'),
    await send('[1]', { 'content-type': 'text/plain' }),
    await send(''),
  ];
  expect(answers.map(({ status }) => status)).toEqual([403, 400, 415, 422]);
  expect((await send(JSON.stringify(Array(5000).fill('')))).json().errors).toHaveLength(100);
});

test('a mistake in the option is named at registration', () => {
  const server = createServer();
  expect(() => server.post('/', { validate: { body: { name: z.string() } } }, fixed(200))).toThrow('Standard Schema');
  expect(() => server.post('/', { validate: { json: z.string() } }, fixed(200))).toThrow('unknown option "json"');
  expect(() => server.group('/a', { validate: {} })).toThrow('unknown option "validate"');
});

test('a body with too many values is refused before a schema sees it, and an empty one is no body', async () => {
  const validate = { body: z.array(z.string()).optional() };
  const { post } = await serve((server) => {
    server.post('/', { validate }, (req) => json(req.valid.body?.length ?? 'none'));
    server.post('/bulk', { validate, maxValidatedValues: 200_000 }, (req) => json(req.valid.body.length));
  });
  const answer = async (path, count) => (await post(path, JSON.stringify(Array(count).fill(',')), JSON_TYPE)).text;
  expect([await answer('/', 100_000), await answer('/', 100_001), await answer('/bulk', 100_001)]).toEqual([
    '100000',
    expect.stringContaining('limit of 100000 values'),
    '100001',
  ]);
  expect((await post('/', '', { ...JSON_TYPE, 'transfer-encoding': 'chunked' })).json()).toBe('none');
});
