import { expect, test } from 'vitest';
import { createServer, json } from '../../dist/index.js';

const URL_ENCODED = { 'content-type': 'application/x-www-form-urlencoded' };
const MULTIPART = { 'content-type': 'multipart/form-data; boundary=x' };
const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
const parts = (count) => `${'--x\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n'.repeat(count)}--x--\r\n`;

function poster(serverOptions, routeOptions = {}) {
  const server = createServer(serverOptions);
  server.post('/json', routeOptions, async (req) => json(typeof (await req.json())));
  server.post('/form', routeOptions, async (req) => json([...(await req.form())].length));
  return async (url, body, headers) => {
    const response = await server.inject({ method: 'POST', url, body, headers });
    return `${response.status} ${response.text()}`;
  };
}

test('JSON may nest 1,000 levels, and brackets in strings do not count', async () => {
  const post = poster({});
  expect(await post('/json', nested(1000))).toBe('200 "object"');
  expect(await post('/json', JSON.stringify(Array(2000).fill([`\\"${'[{'.repeat(5)}`])))).toBe('200 "object"');
  for (const body of [nested(1001), '['.repeat(16_000_000), '{"a":'.repeat(3_000_000)]) {
    expect(await post('/json', body)).toMatch(/^413 .*limit of 1000 levels/);
  }
});

test('a form may have 50,000 fields or parts', async () => {
  const post = poster({});
  expect(await post('/form', `${'a=1&'.repeat(49_999)}a=1`, URL_ENCODED)).toBe('200 50000');
  expect(await post('/form', 'a=1&'.repeat(4_000_000), URL_ENCODED)).toMatch(/^413 .*limit of 50000 fields/);
  expect(await post('/form', parts(50_001), MULTIPART)).toMatch(/^413 .*limit of 50000 fields/);
});

test.each([
  [{ maxJsonDepth: 2, maxFormFields: 2 }, {}],
  [{ maxJsonDepth: 1 }, { maxJsonDepth: 2, maxFormFields: 2 }],
])('both limits are settings of the server and of a route (%#)', async (...options) => {
  const post = poster(...options);
  const answers = await Promise.all([
    ...[2, 3].map((count) => post('/json', nested(count))),
    ...['a=1&b=2', 'a=1&b=2&c=3'].map((body) => post('/form', body, URL_ENCODED)),
    ...[2, 3].map((count) => post('/form', parts(count), MULTIPART)),
  ]);
  expect(answers.map((answer) => Number.parseInt(answer, 10))).toEqual([200, 413, 200, 413, 200, 413]);
});
