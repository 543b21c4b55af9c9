import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createServer } from '../../dist/index.js';
import { connect, head, listen, raw } from '../support/http.js';
import { addOuterRoutes, INNER, OUTER_PATHS } from '../support/smuggling.js';

async function start() {
  const server = createServer();
  return { dispatched: addOuterRoutes(server), ...(await listen(server)) };
}

const chunk = (data) => `${data.length.toString(16)}\r\n${data}\r\n`;
const CHUNKED = 'Transfer-Encoding: chunked';

const anEnding = fc.constantFrom(
  // Trailers. uWebSockets.js drops their first two bytes.
  ...['Abc: ', 'A: ', 'A:GET ', 'AbGET ', 'A: b\r\nGET '].map((start) => `0\r\n${start}${INNER}`),
  // Broken chunks.
  ...['\r\n\r\n', ' 5\r\n\r\n', '0\n\r\n', '0 x\r\n\r\n', '1\r\nxYZ0\r\n\r\n', 'g\r\n', '-0\r\n\r\n', '1\r\nx'].map(
    (start) => `${start}GET ${INNER}`,
  ),
);

const anAttempt = fc.record({
  method: fc.constantFrom('POST', 'PUT', 'GET', 'HEAD', 'DELETE', 'OPTIONS'),
  path: fc.constantFrom(...OUTER_PATHS),
  headers: fc.subarray(['Trailer: Abc', 'Expect: 100-continue', 'Connection: keep-alive']),
  chunks: fc.array(fc.constantFrom('ab', `GET ${INNER}`, `0\r\n\r\nGET ${INNER}`), { maxLength: 2 }),
  ending: anEnding,
  // They count from the end, so that most fall near the last chunk.
  cuts: fc.uniqueArray(fc.integer({ min: 1, max: INNER.length + 25 }), { maxLength: 3 }),
  waitsForAnswer: fc.boolean(),
});

test('no byte of a body, a trailer or a malformed chunk is dispatched', async () => {
  const { port, dispatched, get } = await start();
  const property = fc.asyncProperty(anAttempt, async ({ method, path, headers, chunks, ending, ...timing }) => {
    const request = head(`${method} ${path}`, CHUNKED, ...headers) + chunks.map(chunk).join('') + ending;
    const offsets = [0, ...timing.cuts.map((cut) => request.length - cut).sort((a, b) => a - b), request.length];
    const connection = await connect(port);
    dispatched.length = 0;
    for (const [index, offset] of offsets.slice(1).entries()) {
      connection.send(request.slice(offsets[index], offset));
      await sleep(timing.waitsForAnswer ? 8 : 1);
    }
    // Once a later connection has had its answer, this one has been read too.
    await get('/nope');
    connection.socket.destroy();
    expect(dispatched.filter((line) => line !== `${method} ${path}` && line !== 'GET /nope')).toEqual([]);
  });
  await fc.assert(property, { numRuns: 250 });
});

test.each([
  ['/reads', /^HTTP\/1.1 200 .*<ab>/s],
  ['/ignores', /^HTTP\/1.1 200 .*ignored/s],
  ['/empty', /^HTTP\/1.1 204 /],
  ['/guarded', /^HTTP\/1.1 403 .*Forbidden/s],
])('a request to %s with an honest trailer gets its answer', async (path, answer) => {
  const { port } = await start();
  const request = head(`POST ${path}`, CHUNKED, 'Trailer: X-Sum', 'Connection: close');
  expect(await raw(port, `${request}${chunk('ab')}0\r\nX-Sum: 1\r\n\r\n`)).toMatch(answer);
});

test.each(OUTER_PATHS)('a chunked upload to %s gets the same answer as a sized one', async (path) => {
  const { post } = await start();
  const [sized, chunked] = [await post(path, 'ab'), await post(path, 'ab', { 'transfer-encoding': 'chunked' })];
  expect([chunked.status, chunked.text]).toEqual([sized.status, sized.text]);
});

test.each(['c:', '', 'G(T', 'GET/', '"GET"'])('the method %j is no token, and is refused', async (method) => {
  const { port, dispatched } = await start();
  expect(await raw(port, `${method} ${INNER}`)).toMatch(/^HTTP\/1.1 400 /);
  expect(dispatched).toEqual([]);
});
