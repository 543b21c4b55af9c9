import { hash as digest, hkdfSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { compactDecrypt } from 'jose';
import { expect, test, vi } from 'vitest';
import { hashPassword, json, redirect, text, verifyPassword } from '../../dist/index.js';
import { fixture } from '../support/files.js';
import { basic, capture, cookieOf, times } from '../support/http.js';
import { ANN, repository, SECRET, setClock, site } from '../support/sessions.js';
import { openSocket } from '../support/sockets.js';
import { quickHash } from '../support/users.js';

const DAY_MS = 86_400_000;
const usersOf = (records) => repository(new Map(Object.entries(records)));

/** A site that answers a throw with its message. */
async function tellingSite(options) {
  const app = await site(options);
  app.server.onError((error) => text(error.message, 400));
  return app;
}

test('start begins a session of its own on each device, from any site', async () => {
  const { start, get, post, status } = await site({ users: usersOf({ José: { roles: ['USER'] } }) });
  const provider = { 'sec-fetch-site': 'cross-site', origin: 'https://provider.test' };
  const devices = await times(3, async (data) => cookieOf(await start({ name: 'Jose\u0301', data }, provider)));
  expect(await times(3, async (index) => (await get('/', devices[index])).json())).toEqual(
    [0, 1, 2].map((data) => ({ name: 'José', realm: 'Turnpike', roles: ['USER'], data })),
  );
  await post('/logout', '', devices[1]);
  expect(await times(3, (index) => status('/', devices[index]))).toEqual([200, 401, 200]);
});

test('start refuses a user who is unknown or locked, and says 503 while the repository fails', async () => {
  const records = { marked: { hash: '!', roles: [] }, blank: { hash: '', roles: [] } };
  const { start, users, tryLogin } = await site({ users: { find: (name) => records[name] } });
  for (const name of ['nobody', 'marked', 'blank', 'constructor']) {
    const { status, headers } = await start({ name });
    expect([status, headers['set-cookie'], (await tryLogin('any', {}, name)).status]).toEqual([403, undefined, 401]);
  }
  capture();
  users.find = () => Promise.reject(new Error('the database is away'));
  expect((await start({ name: 'ann' })).status).toBe(503);
});

test("no password logs in a user without a hash, not even that of the decoy's owner", async () => {
  const records = { ann: ANN, bo: { roles: [] }, cy: { hash: null, roles: [] } };
  const { tryLogin, start, status } = await site({ users: { ...usersOf(records), decoyHash: ANN.hash } });
  for (const name of ['bo', 'cy']) {
    expect([
      (await tryLogin('right', {}, name)).status,
      await status('/basic', basic(name, 'right')),
      await status('/', cookieOf(await start({ name }))),
    ]).toEqual([401, 401, 200]);
  }
});

test.each([
  [{ stamp: 'a' }, { stamp: 'b' }, 401],
  [{ stamp: null }, { stamp: 0 }, 401],
  [{ stamp: 1 }, {}, 401],
  [{ stamp: new Date(1) }, { stamp: new Date(2) }, 401],
  [{ ...ANN, stamp: 1 }, { ...ANN, stamp: 2 }, 401],
  [ANN, { hash: null }, 401],
  [{}, ANN, 401],
  [{}, { hash: '!' }, 401],
  [{ stamp: new Date(1) }, { stamp: new Date(1), claims: { team: 'new' } }, 200],
  [{ stamp: null, hash: null }, {}, 200],
])('a session of %j, whose record becomes %j, gets %i', async (before, after, expected) => {
  const { start, status, users, session } = await site({ users: usersOf({ bo: { roles: [], ...before } }) });
  const headers = cookieOf(await start({ name: 'bo' }));
  expect(await status('/', headers)).toBe(200);
  users.records.set('bo', { roles: [], ...after });
  session.invalidate('bo');
  expect(await status('/', headers)).toBe(expected);
});

test("a record's claims reach the principal of a session and of Basic, and follow the record", async () => {
  const claims = { teams: ['a'] };
  const { logIn, get, users, session } = await site({ users: usersOf({ ann: { ...ANN, claims } }) });
  const headers = await logIn();
  const seen = async () => [
    (await get('/', headers)).json().claims,
    (await get('/basic', basic('ann', 'right'))).json().claims,
  ];
  expect(await seen()).toEqual([{ teams: ['a'] }, { teams: ['a'] }]);
  claims.teams.push('b');
  session.invalidate('ann');
  expect(await seen()).toEqual([{ teams: ['a', 'b'] }, { teams: ['a', 'b'] }]);
  const stderr = capture();
  users.records.set('ann', { ...ANN, claims: 'a column with another purpose' });
  session.invalidate('ann');
  expect([await seen(), stderr()]).toEqual([[undefined, undefined], expect.stringContaining('"claims"')]);
});

test("a record's claim `exp` does not end the socket of a copied principal", async () => {
  const { server, session, url, logIn } = await site({ users: usersOf({ ann: { ...ANN, claims: { exp: 1 } } }) });
  const authenticator = async (req) => ({ outcome: 'success', principal: { ...(await session(req)).principal } });
  server.websocket('/copied', { authenticator }, () => ({
    open: (socket) => void setTimeout(() => socket.close(1000), 20),
  }));
  expect((await (await openSocket(url, '/copied', { headers: await logIn() })).closed).code).toBe(1000);
});

test("no handler can change the data or the claims that the session's next request gets", async () => {
  const { server, session, start, get } = await site({ users: usersOf({ bo: { roles: [], claims: { list: [] } } }) });
  server.get('/frozen', { authenticator: session }, ({ principal }) =>
    json([principal.data.list, principal.claims.list].map(Object.isFrozen)),
  );
  expect((await get('/frozen', cookieOf(await start({ name: 'bo', data: { list: [] } })))).json()).toEqual([
    true,
    true,
  ]);
});

test('update replaces the data and keeps the expiry', async () => {
  const { start, update, get, status } = await site();
  const beganAt = Date.now();
  setClock(beganAt);
  const first = cookieOf(await start({ name: 'ann', data: { a: 1 } }));
  vi.setSystemTime(beganAt + 6 * DAY_MS);
  const updated = await update({ b: 'é;"' }, first);
  expect(Number(/Max-Age=(\d+)/.exec(updated.headers['set-cookie'][0])[1]) / 86_400).toBeCloseTo(1);
  expect((await get('/', cookieOf(updated))).json().data).toEqual({ b: 'é;"' });
  vi.setSystemTime(beganAt + 7.01 * DAY_MS);
  expect([await status('/', cookieOf(updated)), (await update(1, first)).status]).toEqual([401, 401]);
});

test.each([0, 1])('a logout with copy %i of an updated session ends both, and their sockets', async (index) => {
  const { url, logIn, update, post, status } = await site();
  const first = await logIn();
  const copies = [first, cookieOf(await update('new', first))];
  const sockets = await times(2, (at) => openSocket(url, '/socket', { headers: copies[at] }));
  await post('/logout', '', copies[index]);
  expect(await times(2, async (at) => [(await sockets[at].closed).code, await status('/', copies[at])])).toEqual([
    [1008, 401],
    [1008, 401],
  ]);
  for (const headers of [first, {}]) {
    const refusal = await update('again', headers);
    expect([refusal.status, refusal.headers['set-cookie']]).toEqual([401, undefined]);
  }
});

test('data that does not fit throws, names the room that there is, and ends no session', async () => {
  const { logIn, start, update, get } = await tellingSite();
  const headers = await logIn();
  for (const set of [(data) => update(data, headers), (data) => start({ name: 'ann', data }, headers)]) {
    const { text: message } = await set('é'.repeat(2000));
    expect(message).toMatch(/^session\.\w+: the data is 4002 bytes of JSON, and a cookie's limit of 4096 bytes/);
    const room = Number(/room for (\d+)/.exec(message)[1]);
    expect([room > 2800, (await set('x'.repeat(room + 1))).status, (await get('/', headers)).status]).toEqual([
      true,
      400,
      200,
    ]);
    expect((await get('/', cookieOf(await set('x'.repeat(room - 2))))).json().data).toHaveLength(room - 2);
  }
});

test('a wrong argument is named', async () => {
  const { server, session, logIn, post, status } = await tellingSite();
  const mistakes = [
    [(req) => session.start(req, { name: undefined }), '"name" must be text'],
    [(req) => session.start(req, { name: 'a\nb' }), '"name" must be text'],
    [(req) => session.start(req, { name: 'ann', roles: ['ADMIN'] }), 'unknown option "roles"'],
    [(req) => session.start(req, { name: 'ann', data: { big: 1n } }), 'no JSON form'],
    [(req) => session.update(req, () => 1), 'it is a function'],
    [(req) => session.update(req, req.json()), '"await"'],
    [(req) => session.logout(req, '/bye'), 'must be a response'],
  ];
  server.post('/mistake/:index', (req) => mistakes[req.params.index][0](req));
  const headers = await logIn();
  for (const [index, [, message]] of mistakes.entries())
    expect((await post(`/mistake/${index}`, '1', headers)).text).toContain(message);
  expect(await status('/', headers)).toBe(200);
});

test.each([
  [
    "Turnpike's",
    () => redirect('/wanted', 303).with({ cookies: { own: '1' }, headers: { 'cache-control': 'public' } }),
  ],
  ['a web', () => new Response(null, { status: 303, headers: { location: '/wanted', 'set-cookie': 'own=1' } })],
])('all four put their cookie on %s response, and a refusal does not use it', async (_, own) => {
  const { server, session, post, get } = await site();
  server.post('/own/login', async (req) => session.login(req, { name: 'ann', password: await req.text() }, own()));
  server.post('/own/start', async (req) => session.start(req, { name: await req.text(), data: 'first' }, own()));
  server.post('/own/update', (req) => session.update(req, undefined, own()));
  server.post('/own/logout', (req) => session.logout(req, own()));
  let headers = {};
  for (const [step, body, data] of [
    ['login', 'right'],
    ['start', 'ann', 'first'],
    ['update', ''],
    ['logout', ''],
  ]) {
    const response = await post(`/own/${step}`, body, headers);
    expect([response.status, response.headers]).toMatchObject([
      303,
      {
        location: '/wanted',
        'cache-control': 'no-store',
        'set-cookie': [expect.stringMatching(/^own=1/), expect.any(String)],
      },
    ]);
    headers = cookieOf(response);
    const next = await get('/', headers);
    expect(step === 'logout' ? next.status : next.json().data).toBe(step === 'logout' ? 401 : data);
  }
  const refusals = await times(3, (index) => post(`/own/${['login', 'start', 'update'][index]}`, 'wrong'));
  expect(refusals.map(({ status }) => status)).toEqual([401, 403, 401]);
});

test('stored cookies open: one with data and a stamp, and an older one that then gets data', async () => {
  const [older, newer] = ['1', '1-data'].map((form) =>
    JSON.parse(readFileSync(fixture(`session-cookie-${form}.json`), 'utf8')),
  );
  const users = usersOf({
    [older.name]: { hash: older.hash, roles: [] },
    [newer.name]: { stamp: newer.stamp, roles: [] },
  });
  const { get, update } = await site({ secret: [older.secret, newer.secret], users });
  setClock(Date.parse(newer.setAt) + DAY_MS);
  expect((await get('/', { cookie: newer.cookie })).json()).toMatchObject({ name: newer.name, data: newer.data });
  vi.setSystemTime(Date.parse(older.setAt) + DAY_MS);
  expect((await get('/', cookieOf(await update([1], { cookie: older.cookie })))).json()).toMatchObject({
    name: older.name,
    data: [1],
  });
});

test('a cookie with data and a stamp still has all that release 0.1 reads, as that release computes it', async () => {
  const { start } = await site({ users: usersOf({ ann: { ...ANN, stamp: 'new' } }) });
  const [, sealed] = cookieOf(await start({ name: 'ann', data: 1 })).cookie.split('turnpike_session=v1.');
  const key = new Uint8Array(hkdfSync('sha256', SECRET, '', 'turnpike session cookie v1', 32));
  expect(JSON.parse(Buffer.from((await compactDecrypt(sealed, key)).plaintext))).toMatchObject({
    id: expect.any(String),
    name: 'ann',
    stamp: digest('sha256', ANN.hash, 'base64url').slice(0, 22),
    issuedAt: expect.any(Number),
    expiresAt: expect.any(Number),
  });
});

test('after a change of password, start keeps this device logged in and no other', async () => {
  const { users, session, logIn, start, status } = await site();
  const [here, elsewhere] = [await logIn(), await logIn()];
  expect(await status('/', here)).toBe(200);
  users.records.set('ann', { ...ANN, hash: quickHash('new') });
  const renewed = cookieOf(await start({ name: 'ann' }, here));
  session.invalidate('ann');
  expect(await times(3, (index) => status('/', [renewed, here, elsewhere][index]))).toEqual([200, 401, 401]);
});

test('verifyPassword accepts the right password alone, and nothing for a user without a hash', async () => {
  const hash = await hashPassword('pâté');
  const pairs = [
    ['pa\u0302te\u0301', hash],
    ['old', quickHash('old')],
    ['pate', hash],
    ['', quickHash('')],
    [7, hash],
    ['x', undefined],
    ['x', null],
    ['!', '!'],
  ];
  expect(await Promise.all(pairs.map((pair) => verifyPassword(...pair)))).toEqual([
    true,
    true,
    ...Array(6).fill(false),
  ]);
});
