import { expect, test } from 'vitest';
import { passwordOf, startBundled } from '../support/bundled-app.js';
import { folder } from '../support/files.js';
import { basic, cookieOf, times } from '../support/http.js';
import { keepAsking } from '../support/load.js';
import { codeBlocks } from '../support/project.js';
import { startNginx } from '../support/services.js';
import { openSocket } from '../support/sockets.js';

/** Runs the very configuration that the manual gives, on other ports. */
function documentedProxy(ports) {
  const documented = codeBlocks('docs/deployment.md', ['nginx'])[0];
  return startNginx((port) =>
    documented.replace('listen 80', `listen 127.0.0.1:${port}`).replace(/:800[01]\b/g, () => `:${ports.shift()}`),
  );
}

test('two instances behind nginx agree on tokens and ETags, and stopping one loses no request', async () => {
  const start = () => {
    const PUBLIC_DIR = folder({ 'index.html': 'the same content '.repeat(100) });
    return startBundled({ PUBLIC_DIR, JWT_SECRET: 's'.repeat(32) });
  };
  const [one, other] = [await start(), await start()];
  const nginx = await documentedProxy([one.port, other.port]);

  const { token } = (await one.post('/api/login', '', basic('user', passwordOf(one, 'user')))).json();
  const headers = { authorization: `Bearer ${token}` };
  expect(await times(10, () => nginx.status('/api/user/me', headers))).toEqual(Array(10).fill(200));
  for (const encoding of ['identity', 'br']) {
    const etags = await times(10, async () => (await nginx.get('/', { 'accept-encoding': encoding })).headers.etag);
    expect(new Set(etags).size).toBe(1);
  }
  for (const instance of [one, other])
    await instance.until(/GET \/api\/user\/me HTTP\/1.1" 200.*GET \/ HTTP\/1.1" 200/s);

  const load = keepAsking(nginx, '/api/user/me', { headers, clients: 16 });
  await expect.poll(() => load.count).toBeGreaterThan(2000);
  one.child.kill('SIGTERM');
  expect(await one.exited).toBe(0);
  const countAtExit = load.count;
  await expect.poll(() => load.count).toBeGreaterThan(countAtExit + 2000);
  expect((await load.stop()).failures).toEqual([]);
});

test('a session and its WebSocket work through nginx', async () => {
  const app = await startBundled();
  const { url, post } = await documentedProxy([app.port, app.port]);
  const form = { 'content-type': 'application/x-www-form-urlencoded', origin: url };
  const login = await post('/login', `name=user&password=${passwordOf(app, 'user')}`, form);
  const socket = await openSocket(url, '/board/live', { origin: url, headers: cookieOf(login) });
  socket.send('hello');
  expect(JSON.parse((await socket.received(1))[0])).toMatchObject({ by: 'user', text: 'hello' });
});
