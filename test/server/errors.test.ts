// @module-tag once
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { HttpError, inThread, json, respond, text } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { capture, serve } from '../support/http.js';
import { LIBRARY } from '../support/processes.js';
import { openSocket } from '../support/sockets.js';

const fail = (message) => {
  throw new Error(message);
};
const failingStream = () => respond(200, new ReadableStream({ pull: () => fail('stream') }));

describe.each([
  ['at once', (answer) => answer()],
  ['later', (answer) => sleep(5).then(answer)],
])('a hook that answers %s', (_, when) => {
  test('sees every throw once, with its request', async () => {
    capture();
    const seen = [];
    const root = folder({
      'task.mjs': `import { HttpError } from '${LIBRARY}'; export default () => { throw new HttpError(409, 'thread'); }`,
    });
    const { request } = await serve((server) => {
      server.onError((error, req) => void seen.push(`${req.path} ${req.headers.get('x-mark')} ${error.status}`));
      server.onError((error) => when(() => text(error.message, 418)));
      server.post('/handler', () => sleep(1).then(() => fail('handler')));
      server.post('/filter', { filters: [() => fail('filter')] }, () => null);
      server.post('/guard', { authenticator: () => fail('guard') }, () => null);
      server.post('/stream', failingStream);
      server.post('/thread', inThread(join(root, 'task.mjs')));
      server.post('/json', async (req) => json(await req.json()));
      server.post('/large', { bodyLimit: 1 }, async (req) => text(await req.text()));
    });
    const paths = ['/handler', '/filter', '/guard', '/stream', '/thread', '/json', '/large'];
    const headers = { 'x-mark': 'm', 'transfer-encoding': 'chunked' };
    for (const path of paths)
      expect(await request(path, { method: 'POST', body: '{{', headers })).toMatchObject({
        status: 418,
        text: expect.stringMatching(new RegExp(path.slice(1), 'i')),
      });
    expect(seen).toEqual(paths.map((path) => `${path} m ${{ '/thread': 409, '/json': 400, '/large': 413 }[path]}`));
  });
});

test('a hook can read the headers of a GET whose handler waited, and hears of sockets', async () => {
  const stderr = capture();
  const seen = [];
  const { url, get } = await serve((server) => {
    server.get('/', () => sleep(5).then(() => fail('late')));
    server.websocket('/socket', () => ({ open: () => fail('open') }));
    server.onError((error, req) => void seen.push([error.message, req.headers.get('x-mark'), req.query.get('q')]));
  });
  expect((await get('/?q=1', { 'x-mark': 'm' })).status).toBe(500);
  await (await openSocket(url, '/socket?q=2', { headers: { 'x-mark': 'n' } })).closed;
  expect(seen).toEqual([
    ['late', 'm', '1'],
    ['open', 'n', '2'],
  ]);
  expect(stderr()).toMatch(/late.*open/s);
});

test.each([
  ['throws', () => fail('hook'), ['hook', 'stream']],
  ['rejects', async () => fail('hook'), ['hook', 'stream']],
  // Its status is 200, which keeps the first error out of the log.
  ['answers with a stream that fails', failingStream, ['stream']],
])('a hook that %s leaves a 500 and each unanswered error in the log', async (_, hook, logged) => {
  const stderr = capture();
  const { status } = await serve((server) => {
    server.onError(hook);
    server.get('/', failingStream);
  });
  expect(await status('/')).toBe(500);
  expect(
    stderr()
      .match(/(?<=Error: )\w+/g)
      .sort(),
  ).toEqual(logged);
});

test('an HttpError sends an object as JSON', async () => {
  const { get } = await serve((server) => server.get('/', () => Promise.reject(new HttpError(409, { field: 'name' }))));
  const response = await get('/');
  expect([response.status, response.headers['content-type'], response.json()]).toEqual([
    409,
    expect.stringContaining('json'),
    { field: 'name' },
  ]);
});
