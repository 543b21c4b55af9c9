// @module-tag slow
// All that a client can tell apart between the engines, besides HTTP/2, client certificates and the idle timeout.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { fixed, text } from '../../dist/index.js';
import { engine } from '../support/engines.js';
import { connect, head, serve } from '../support/http.js';

const CLOSE = 'Connection: close';
const EXPECTING = ['Content-Length: 2', 'Expect: 100-continue'];
const chunked = (body) => head('POST /echo', 'Transfer-Encoding: chunked', CLOSE) + body;

/** The request, and then the statuses and marked bodies that come back from each engine. */
const DIFFERENCES = {
  'HTTP/1.0': ['GET /show HTTP/1.0\r\n\r\n', '505', '200 </show null null>'],
  'an absolute target': [head('GET http://other/show?a', CLOSE), '505', '200 </show?a other null>'],
  'OPTIONS *': [head('OPTIONS *', CLOSE), '505', '204'],
  'a blank line before a request': [`\r\n${head('GET /show', CLOSE)}`, '', '200 </show test null>'],
  'a trailer that was not announced': [chunked('2\r\nab\r\n0\r\nX-Sum: 1\r\n\r\n'), '505', '200 <ab>'],
  'a request behind a chunked upload': [
    `${head('POST /echo', 'Transfer-Encoding: chunked')}2\r\nab\r\n0\r\n\r\n${head('GET /show', CLOSE)}`,
    '',
    '200 <ab> 200 </show test null>',
  ],
  'a bare CR in a header': [head('GET /show', 'X-Name: a\rb', CLOSE), '', '400'],
  'a chunk extension': [chunked('2;x=y\r\nab\r\n0\r\n\r\n'), /^(?!200 <ab>$)/, '200 <ab>'],
  'a request behind one that waits': [
    head('GET /slow') + head('GET /show', CLOSE),
    '',
    '200 <slow> 200 </show test null>',
  ],
  'a request behind a response that closes': [head('GET /closing') + head('GET /show', CLOSE), /^200 200/, '200'],
  'a half-closed client': [{ end: head('GET /slow') }, '', '200 <slow>'],
  'a half-closed client that waits long': [{ end: head('GET /slower') }, '', '100 200 <slow>'],
  'bytes above 127 at the end of a header': [
    head('GET /show', 'X-Name: Jos\xc3\xa9', CLOSE),
    '200 </show test Jos>',
    '200 </show test José>',
  ],
  'bytes above 127 at the start of a header': [
    head('GET /show', 'X-Name: \xc3\xa9bob', CLOSE),
    '200 </show test bob>',
    '200 </show test ébob>',
  ],
  'Expect, where a guard refuses': [head('POST /guarded', ...EXPECTING), '100 403', '403'],
  'Expect, over the limit': [head('POST /small', ...EXPECTING), '100 413', '413'],
  'raw UTF-8 in the target': [head('GET /show?\xc3\xa9', CLOSE), '200 </show?é test null>', '400'],
  'the same length twice': [
    `${head('POST /echo', 'Content-Length: 2', 'Content-Length: 2', CLOSE)}ab`,
    '200 <ab>',
    '400',
  ],
  'a malformed chunk': [chunked('2\r\nabXX0\r\n\r\n'), '200 <ab>', '400'],
  'a method that Node does not know': [head('BREW /show', CLOSE), '405', '400'],
};

test.concurrent.for(Object.keys(DIFFERENCES))('%s', async (name, { expect, onTestFinished }) => {
  const [request, uws, node] = DIFFERENCES[name];
  const register = (server) => {
    server.get('/show', (req) => text(`<${req.url} ${req.headers.get('host')} ${req.headers.get('x-name')}>`));
    server.get('/slow', () => sleep(50, text('<slow>')));
    server.get('/slower', () => sleep(2500, text('<slow>')));
    server.get('/closing', fixed(200, 'x', { connection: 'close' }));
    server.post('/echo', async (req) => text(`<${await req.text()}>`));
    server.post('/guarded', { authenticator: async () => ({ outcome: 'failure' }) }, fixed(200));
    server.post('/small', { bodyLimit: 1 }, async (req) => text(await req.text()));
  };
  const connection = await connect((await serve(register, {}, onTestFinished)).port);
  if (request.end) connection.socket.end(request.end);
  else connection.send(request);
  // Some connections stay open. This gives them time to say too much, and the poll gives them time to say enough.
  await Promise.race([connection.closed, sleep(5000)]);
  const answer = () => Buffer.from(connection.received, 'latin1').toString();
  const seen = () =>
    answer()
      .match(/(?<=HTTP\/1.1 )\d{3}|<(\/show|slow|ab)[^>]*>/g)
      ?.join(' ') ?? '';
  const expected = { uws, node }[engine];
  await expect.poll(seen).toEqual(typeof expected === 'string' ? expected : expect.stringMatching(expected));
});

test('the suite runs on the engine that it names', async () => {
  const { get } = await serve(() => {});
  const { headers } = await get('/', { connection: 'keep-alive' });
  expect(headers['keep-alive']).toBe({ uws: undefined, node: 'timeout=75' }[engine]);
});
