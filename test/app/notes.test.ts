// @module-tag cluster
import { expect, test } from 'vitest';
import { cookieOf, times } from '../support/http.js';
import { reload, startTurnpike } from '../support/processes.js';
import { readRepo, typeCheck, userProject } from '../support/project.js';
import { openSocket } from '../support/sockets.js';
import { quickHash } from '../support/users.js';

const SOURCE = readRepo('test/fixtures/notes-app.mjs');

test('an application with a login, a schema, events and a chat needs no glue', { tags: 'slow' }, async () => {
  const cwd = userProject({
    'app.mjs': SOURCE,
    'app.mts': SOURCE,
    'public/index.html': 'page',
    'users.htpasswd': `ann:${quickHash('pw')}\n`,
  });
  expect(await typeCheck(cwd, ['app.mts'])).toMatchObject({ code: 0, stdout: '' });
  const start = () => startTurnpike(['run', 'app.mjs', '-w', '2'], { cwd, env: { SECRET: 's'.repeat(32) } });
  const app = await start();
  const post = (path, body, headers) =>
    app.post(path, JSON.stringify(body), { 'content-type': 'application/json', ...headers });
  const logIn = async () => cookieOf(await post('/login', { name: 'ann', password: 'pw' }));
  const [headers, kept] = [await logIn(), await logIn()];
  expect([(await post('/api/notes', { text: 'x' })).status, (await post('/api/notes', {}, headers)).status]).toEqual([
    401, 422,
  ]);

  const stream = await fetch(`${app.url}/api/events`, { headers });
  const sockets = await times(8, () => openSocket(app.url, '/api/chat/a', { headers }));
  await expect
    .poll(() => sockets[0].send('hi') ?? sockets.every(({ messages }) => messages.includes('ann: hi')))
    .toBe(true);
  expect((await post('/api/notes', { text: 'a note' }, headers)).status).toBe(201);

  await reload(app);
  await post('/logout', '', headers);
  expect(await times(8, async (index) => (await sockets[index].closed).code)).toEqual(Array(8).fill(1008));
  expect([stream.headers.get('content-encoding'), await stream.text()]).toEqual([
    'gzip',
    expect.stringContaining('data: a note\n\n'),
  ]);
  await reload(app);
  expect(await times(10, async () => (await post('/api/notes', {}, headers)).status)).toEqual(Array(10).fill(401));
  expect(await (await start()).status('/api/none', kept)).toBe(404);
});
