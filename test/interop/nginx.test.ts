import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, REPO } from '../support/files.js';
import { basic, clientFor, freePort, times } from '../support/http.js';
import { keepAsking } from '../support/load.js';
import { launch, serving } from '../support/processes.js';

/** Runs the very configuration that the manual gives, on other ports. */
async function startNginx(ports) {
  const port = await freePort();
  const documented = /```nginx\n(.*?)```/s.exec(readFileSync(join(REPO, 'docs/deployment.md'), 'utf8'))[1];
  const site = documented
    .replace('listen 80', `listen 127.0.0.1:${port}`)
    .replace(/:800[01]\b/g, () => `:${ports.shift()}`);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${name};`)
    .join(' ');
  const root = folder({
    'nginx.conf': `daemon off; pid pid; error_log stderr; events {} http { access_log off; ${temporary} ${site} }`,
  });
  chmodSync(root, 0o755);
  launch('nginx', ['-p', root, '-c', 'nginx.conf', '-e', 'stderr']);
  const client = clientFor(`http://127.0.0.1:${port}`);
  await expect.poll(() => client.status('/api/ping')).toBe(200);
  return client;
}

test('two instances behind nginx agree on tokens and ETags, and stopping one loses no request', async () => {
  const start = () => {
    const PUBLIC_DIR = folder({ 'index.html': 'the same content '.repeat(100) });
    const env = {
      PORT: '0',
      WORKERS: '1',
      PUBLIC_DIR,
      USERS_FILE: join(folder(), 'users'),
      JWT_SECRET: 's'.repeat(32),
    };
    return serving(launch(process.execPath, [join(REPO, 'dist/app/main.js')], { env }));
  };
  const [one, other] = [await start(), await start()];
  const nginx = await startNginx([one.port, other.port]);

  const { token } = (await one.post('/api/login', '', basic('user', /^ +user +(\S+)/m.exec(one.stdout)[1]))).json();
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
