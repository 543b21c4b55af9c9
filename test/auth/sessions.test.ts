// @module-tag once
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { afterHandler, json, sessionAuth } from '../../dist/index.js';
import { fixture } from '../support/files.js';
import { basic, capture, cookieOf, head, raw, times } from '../support/http.js';
import { ANN, repository, SECRET, setClock, site } from '../support/sessions.js';
import { openSocket } from '../support/sockets.js';
import { opened, quickHash, userFile } from '../support/users.js';

const OTHER_SECRET = 'b'.repeat(32);

test('a login sets a sealed cookie, which is Secure over HTTPS', async () => {
  const { tryLogin, logIn, get, status } = await site();
  const { status: code, headers } = await tryLogin('right');
  expect([code, headers['cache-control']]).toEqual([204, 'no-store']);
  expect(headers['set-cookie'][0]).toMatch(
    /^turnpike_session=v1\.[\w.-]+; Max-Age=604800; Path=\/; HttpOnly; SameSite=Lax$/,
  );
  expect((await tryLogin('right', { 'x-forwarded-proto': 'https' })).headers['set-cookie'][0]).toContain('; Secure');
  const { cookie } = await logIn();
  expect((await get('/', { cookie: `a=1; ${cookie}; b=2` })).json()).toEqual({
    name: 'ann',
    realm: 'Turnpike',
    roles: ['USER'],
  });
  const flipped = cookie.slice(0, 90) + (cookie[90] === 'A' ? 'B' : 'A') + cookie.slice(91);
  for (const bad of [
    '',
    flipped,
    cookie.slice(0, -5),
    cookie.replace('v1', 'v2'),
    `x${cookie}`,
    'turnpike_session=v1.%',
  ])
    expect(await status('/', { cookie: bad })).toBe(401);
});

test.each([
  ['wrong', 'ann'],
  ['right', 'nobody'],
  ['', 'ann'],
  [7, 'ann'],
  ['right', ['ann']],
])('%j for %j sets no cookie', async (password, name) => {
  const { status, headers } = await (await site()).tryLogin(password, {}, name);
  expect([status, headers['set-cookie']]).toEqual([401, undefined]);
});

test('a body of null is a wrong login, and no error', async () => {
  expect((await (await site()).post('/login', 'null')).status).toBe(401);
});

test('failures count together with those of Basic', async () => {
  const { tryLogin, status } = await site({ maxFailures: 2 });
  expect([(await tryLogin('one')).status, await status('/basic', basic('ann', 'two'))]).toEqual([401, 401]);
  expect(await tryLogin('right')).toMatchObject({ status: 429, headers: { 'retry-after': expect.any(String) } });
});

test('a list of secrets rotates', async () => {
  const old = await (await site()).logIn();
  const [both, next] = [await site({ secret: [OTHER_SECRET, SECRET] }), await site({ secret: OTHER_SECRET })];
  const fresh = await both.logIn();
  expect([await both.status('/', old), await next.status('/', old), await next.status('/', fresh)]).toEqual([
    200, 401, 200,
  ]);
  for (const secret of ['', 'short', [], [SECRET, 'short']])
    expect(() => sessionAuth({ users: repository(), secret })).toThrow('32 bytes');
});

test('a cookie of version 1 opens, until its week is over', async () => {
  const { secret, name, hash, setAt, cookie } = JSON.parse(readFileSync(fixture('session-cookie-1.json'), 'utf8'));
  const { get, status } = await site({ secret, users: repository(new Map([[name, { hash, roles: [] }]])) });
  setClock(Date.parse(setAt) + 6 * 86_400_000);
  expect((await get('/', { cookie })).json().name).toBe(name);
  vi.setSystemTime(Date.parse(setAt) + 7 * 86_400_000 + 1);
  expect(await status('/', { cookie })).toBe(401);
});

test('a session that has been seen is answered without a promise', async () => {
  const { server, session, logIn, get } = await site({ users: { ...repository(), subscribe() {} } });
  const filters = [afterHandler(() => undefined), (_, next) => json(next() instanceof Promise)];
  server.get('/waits', { filters, authenticator: session }, () => null);
  const headers = await logIn();
  await get('/', headers);
  expect([(await get('/waits', headers)).json(), (await get('/waits', await logIn())).json()]).toEqual([false, true]);
});

test('changes to the user file take effect, and end sockets', async () => {
  capture();
  const path = userFile(`ann:${ANN.hash}:USER\n`);
  const { url, logIn, get, status } = await site({ users: await opened(path) });
  const headers = await logIn();
  const socket = await openSocket(url, '/socket', { headers });
  writeFileSync(path, `ann:${ANN.hash}:ADMIN\n`);
  expect([(await socket.closed).code, (await get('/', headers)).json().roles]).toEqual([1008, ['ADMIN']]);
  writeFileSync(path, `ann:${quickHash('new')}:ADMIN\n`);
  await expect.poll(() => status('/', headers)).toBe(401);
});

test('a repository that announces nothing is asked again within a second', { tags: 'slow' }, async () => {
  const { users, logIn, status } = await site();
  const headers = await logIn();
  expect(await status('/', headers)).toBe(200);
  users.records.delete('ann');
  await sleep(1000);
  expect(await status('/', headers)).toBe(401);
  const stderr = capture();
  users.find = () => Promise.reject(new Error('the database is away'));
  expect([await status('/', headers), stderr()]).toEqual([503, expect.stringContaining('is away')]);
});

test.each([
  ['is removed', (records) => records.delete('ann')],
  ['has a new password', (records) => records.set('ann', { ...ANN, hash: quickHash('new') })],
  ['has a new stamp', (records) => records.set('ann', { ...ANN, stamp: 1 })],
  ['has new claims', (records) => records.set('ann', { ...ANN, claims: { team: 'other' } })],
  ['has lost a role', (records) => records.set('ann', { ...ANN, roles: [] })],
])(
  'the socket of a user who %s ends unannounced, but outlasts a repository that fails',
  { tags: 'slow' },
  async (_, change) => {
    const { url, users, logIn } = await site();
    const headers = await logIn();
    const sockets = await times(3, () => openSocket(url, '/socket', { headers }));
    const { find } = users;
    users.find = vi.fn(() => Promise.reject(new Error('the database is away')));
    await expect.poll(() => users.find.mock.calls.length).toBeGreaterThan(1);
    expect(sockets.map(({ readyState }) => readyState)).toEqual([1, 1, 1]);
    change(users.records);
    users.find = find;
    expect(await times(3, async (index) => (await sockets[index].closed).code)).toEqual([1008, 1008, 1008]);
  },
);

test('a logout ends that session and its sockets, and no other', async () => {
  const { url, logIn, post, status } = await site();
  const [one, two] = [await logIn(), await logIn()];
  const socket = await openSocket(url, '/socket', { headers: one });
  expect((await post('/logout', '', one)).headers['set-cookie'][0]).toMatch(/^turnpike_session=; Max-Age=0; Path=\//);
  expect([(await socket.closed).code, await status('/', one), await status('/', two)]).toEqual([1008, 401, 200]);
  expect((await post('/logout', '')).status).toBe(204);
});

test("so it does when the application's authenticator has copied the principal", async () => {
  const { server, session, url, logIn, post } = await site();
  const authenticator = async (req) => {
    const result = await session(req);
    return result.principal ? { ...result, principal: { ...result.principal, roles: ['MORE'] } } : result;
  };
  server.websocket('/wrapped', { authenticator }, () => ({}));
  const headers = await logIn();
  const sockets = [await openSocket(url, '/wrapped', { headers }), await openSocket(url, '/wrapped', { headers })];
  await post('/logout', '', headers);
  for (const socket of sockets) expect((await socket.closed).code).toBe(1008);
});

test('a socket ends with its session', { tags: 'slow' }, async () => {
  const { url, logIn } = await site({ maxAgeSeconds: 3 });
  expect((await (await openSocket(url, '/socket', { headers: await logIn() })).closed).code).toBe(1008);
});

test.each([
  [{}, true],
  [{ 'sec-fetch-site': 'same-origin', origin: 'https://public.test' }, true],
  [{ 'sec-fetch-site': 'none' }, true],
  [{ 'sec-fetch-site': 'same-site' }, false],
  [{ 'sec-fetch-site': 'cross-site', origin: 'http://site.test' }, false],
  [{ 'sec-fetch-site': 'cross-site', origin: 'https://friend.test' }, true],
  [{ origin: 'http://site.test' }, true],
  [{ origin: 'http://site.test:81' }, false],
  [{ origin: 'https://friend.test.evil.test' }, false],
  [{ origin: 'null' }, false],
])('a page that sends %j may act: %s', async (from, mayAct) => {
  capture();
  const { url, logIn, tryLogin, post, status } = await site({ trustedOrigins: ['https://friend.test'] });
  const headers = { ...(await logIn()), host: 'site.test', ...from };
  const statuses = [
    await status('/', headers),
    (await post('/', '', headers)).status,
    await openSocket(url, '/socket', { headers }).then(
      () => 101,
      (error) => error.status,
    ),
    (await post('/update', '1', headers)).status,
    (await tryLogin('right', headers)).status,
    (await post('/logout', '', headers)).status,
  ];
  expect(statuses).toEqual(mayAct ? [200, 200, 101, 204, 204, 204] : [200, 403, 403, 403, 403, 403]);
});

test('a form that hides its origin is told the cause, which a guard logs once', async () => {
  const { logIn, tryLogin, post } = await site();
  const stderr = capture();
  const hidden = { ...(await logIn()), origin: 'null' };
  const cause = { status: 403, text: expect.stringContaining('Referrer-Policy: no-referrer') };
  expect([
    await tryLogin('right', hidden),
    await post('/update', '1', hidden),
    await post('/logout', '', hidden),
  ]).toMatchObject([cause, cause, cause]);
  expect([(await post('/', '', hidden)).status, (await post('/', '', hidden)).status]).toEqual([403, 403]);
  expect(stderr().match(/Referrer-Policy: no-referrer/g)).toHaveLength(1);
  expect((await tryLogin('right', { ...hidden, 'sec-fetch-site': 'cross-site' })).text).toContain('another origin');
  expect((await tryLogin('right', { ...hidden, 'sec-fetch-site': 'same-origin' })).status).toBe(204);
});

test('a new session ends the one that it replaces, with its sockets, and a refusal ends nothing', async () => {
  const { url, logIn, tryLogin, start, status } = await site();
  for (const renew of [(headers) => tryLogin('right', headers), (headers) => start({ name: 'ann' }, headers)]) {
    const old = await logIn();
    const socket = await openSocket(url, '/socket', { headers: old });
    expect([(await tryLogin('wrong', old)).status, (await start({ name: 'nobody' }, old)).status]).toEqual([401, 403]);
    expect(await status('/', old)).toBe(200);
    const fresh = cookieOf(await renew(old));
    expect([(await socket.closed).code, await status('/', old), await status('/', fresh)]).toEqual([1008, 401, 200]);
  }
});

test('up to four stale cookies of the same name may come first, and a logout ends every live one', async () => {
  const { port, logIn, post, status } = await site();
  const [loggedOut, foreign] = [await logIn(), await (await site({ secret: OTHER_SECRET })).logIn()];
  await post('/logout', '', loggedOut);
  const stale = [loggedOut.cookie, foreign.cookie, 'turnpike_session=junk', 'turnpike_session=v1.junk'];
  const [one, two] = [await logIn(), await logIn()];
  const all = (...cookies) => ({ cookie: cookies.join('; ') });
  expect(await status('/', all(...stale, one.cookie))).toBe(200);
  expect(await status('/', all(...stale, 'turnpike_session=fifth', one.cookie))).toBe(401);
  const inLines = head('GET /', `Cookie: ${foreign.cookie}`, `Cookie: ${one.cookie}`, 'Connection: close');
  expect(await raw(port, inLines)).toMatch(/^HTTP.1.1 200/);
  expect((await post('/update', '1', all(...stale, one.cookie))).status).toBe(204);
  await post('/logout', '', all(foreign.cookie, one.cookie, two.cookie));
  expect([await status('/', one), await status('/', two)]).toEqual([401, 401]);
});

test('navigations are redirected, and scripts get a status', async () => {
  const { get, status, tryLogin, post } = await site({ loginPage: '/login.html' });
  const navigation = { 'sec-fetch-mode': 'navigate' };
  const toLoginPage = { status: 303, headers: { location: '/login.html' } };
  for (const headers of [navigation, { accept: 'text/html,*/*' }, { ...navigation, cookie: 'turnpike_session=v1.old' }])
    expect(await get('/', headers)).toMatchObject(toLoginPage);
  expect(await status('/', { 'sec-fetch-mode': 'cors', accept: 'text/html' })).toBe(401);
  expect(await tryLogin('right', navigation)).toMatchObject({ status: 303, headers: { location: '/' } });
  expect(await post('/logout', '', navigation)).toMatchObject(toLoginPage);
});
