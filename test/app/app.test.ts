import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bundledEnv, MAIN, passwordOf } from '../support/bundled-app.js';
import { folder, REPO } from '../support/files.js';
import { basic, cookieOf, times } from '../support/http.js';
import { isAlive, launch, run, serving } from '../support/processes.js';

const settings = (env) => ({ cwd: REPO, env: bundledEnv({ WORKERS: '2', ...env }) });
const loginOf = (app, name) => basic(name, passwordOf(app, name));

test('npm start creates the users, serves every route, and passes SIGTERM on', async () => {
  const options = settings();
  const app = await serving(launch('npm', ['start'], options));
  const [admin, user] = [loginOf(app, 'admin'), loginOf(app, 'user')];
  expect(statSync(options.env.USERS_FILE).mode & 0o777).toBe(0o600);
  expect((await app.get('/')).text).toContain('<title>Turnpike</title>');
  expect((await app.get('/api/ping')).text).toBe('pong');
  expect((await app.get('/app?FNAME=A&lname=B')).text).toBe('Hello, A B');
  expect((await app.get('/api/user/me', user)).json().message).toBe('Hello, user');
  const statuses = await Promise.all(
    [{}, basic('admin', 'admin'), user, admin].map((headers) => app.status('/api/admin', headers)),
  );
  expect(statuses).toEqual([401, 401, 403, 200]);

  const form = new URLSearchParams({ name: 'user', password: passwordOf(app, 'user') });
  const login = await app.post('/login', `${form}`, { 'content-type': 'application/x-www-form-urlencoded' });
  const session = cookieOf(login);
  expect([
    await app.status('/api/user/me', session),
    await app.status('/api/admin', session),
    (await app.post('/api/login', '', session)).status,
    (await app.post('/api/login', '', { ...session, ...basic('admin', 'wrong') })).status,
    (await app.post('/api/login', '', { ...session, 'sec-fetch-site': 'cross-site' })).status,
  ]).toEqual([200, 403, 200, 401, 403]);

  const primary = Number(/pid (\d+)/.exec(app.stdout)[1]);
  app.child.kill('SIGTERM');
  expect([await app.exited, isAlive(primary)]).toEqual([0, false]);
});

test('Ctrl-C under npm start, which arrives twice, is one clean shutdown', async () => {
  const app = await serving(launch('npm', ['start'], settings()));
  await app.get('/api/ping');
  process.kill(-app.pid, 'SIGINT');
  expect([await app.exited, app.stdout]).toEqual([0, expect.stringContaining('GET /api/ping')]);
});

test('a token works on every worker and after a restart, which prints no passwords', async () => {
  const options = settings();
  const first = await serving(launch(process.execPath, [MAIN], options));
  const password = passwordOf(first, 'user');
  expect((await first.post('/api/login', '', basic('user', password))).status).toBe(200);
  expect((await first.post('/api/login', '{"username":"user","password":"wrong"}')).status).toBe(401);
  const { token } = (await first.post('/api/login', JSON.stringify({ username: 'user', password }))).json();
  const bearer = { authorization: `Bearer ${token}` };
  expect((await first.post('/api/login', '', bearer)).status).toBe(401);
  first.child.kill('SIGTERM');
  await first.exited;

  const second = await serving(launch(process.execPath, [MAIN], options));
  expect(new Set(await times(20, () => second.status('/api/user/me', bearer)))).toEqual(new Set([200]));
  expect([await second.status('/api/admin', bearer), second.stdout.includes('passwords')]).toEqual([403, false]);
  expect(statSync(`${options.env.USERS_FILE}.jwt-secret`).mode & 0o777).toBe(0o600);
});

test('PUBLIC_DIR and JWT_SECRET are read, and the user file is not served', async () => {
  const root = folder({ 'index.html': 'mine' });
  const USERS_FILE = join(root, 'users');
  const app = await serving(
    launch(process.execPath, [MAIN], settings({ PUBLIC_DIR: root, USERS_FILE, JWT_SECRET: 'x'.repeat(32) })),
  );
  expect([(await app.get('/')).text, await app.status('/users'), existsSync(`${USERS_FILE}.jwt-secret`)]).toEqual([
    'mine',
    404,
    false,
  ]);
});

test.each(['PORT', 'WORKERS', 'JWT_SECRET'])('a bad %s is named', async (name) => {
  expect(await run(process.execPath, [MAIN], settings({ [name]: 'x' }))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(name),
  });
});
