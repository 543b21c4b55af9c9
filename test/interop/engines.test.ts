import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { makeCertificate } from '../support/certificates.js';
import { ALL_ENGINES } from '../support/engines.js';
import { folder, REPO } from '../support/files.js';
import { clientFor, sha256, times } from '../support/http.js';
import { answeringPids } from '../support/load.js';
import { freePort } from '../support/ports.js';
import { LIBRARY, launch, run, startApp } from '../support/processes.js';
import { startBalancer, startNginx } from '../support/services.js';

const NODE_ENGINE = ['--engine', 'node'];

async function startHttp2(body) {
  const { cert, key } = makeCertificate(folder(), 'localhost');
  return Object.assign(await startApp(body, [...NODE_ENGINE, '--http2', '--cert', cert, '--key', key]), { cert });
}

test('curl and h2load speak HTTP/2 with it', async () => {
  const large = randomBytes(6_000_000);
  const cwd = folder({ large });
  const app = await startHttp2(`server.context('/', t.fileHandler('${cwd}'));
    server.post('/echo', (req) => t.respond(200, req.stream()));`);
  const curl = (...args) =>
    run('curl', ['-sS', '--cacert', app.cert, '-w', '%{http_version} %{http_code}', '-o', 'out', ...args], { cwd });
  for (const args of [[`${app.url}/large`], ['--data-binary', '@large', `${app.url}/echo`]]) {
    expect([(await curl(...args)).stdout, sha256(readFileSync(join(cwd, 'out')))]).toEqual(['2 200', sha256(large)]);
  }
  expect((await curl('-r', '5-9', `${app.url}/large`)).stdout).toBe('2 206');
  expect((await curl('--http1.1', `${app.url}/pid`)).stdout).toBe('1.1 200');
  expect((await run('h2load', ['-n5000', '-c8', '-m100', `${app.url}/pid`])).stdout).toMatch(
    /h2\n.*5000 succeeded, 0 failed/s,
  );
  expect((await run('h2load', ['-n128', '-c1', '-m128', `${app.url}/large`])).stdout).toContain(
    '128 succeeded, 0 failed',
  );
  expect(app.stderr).toBe('');
});

test('ten tabs, each with an event stream, all stay live', async () => {
  const app = await startHttp2(`
    async function* ticks() { for (;;) yield sleep(50, 'data: tick\\n\\n'); }
    server.get('/events', () => t.respond(200, ticks(), { 'content-type': 'text/event-stream' }));
    server.get('/', () => t.html('<script>ticks = 0; new EventSource("/events").onmessage = () => ticks++</script>'));`);
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const context = await browser.newContext({ ignoreHTTPSErrors: true });
  const tabs = [];
  while (tabs.length < 10) {
    tabs.push(await context.newPage());
    await tabs.at(-1).goto(app.url);
  }
  const counts = () => Promise.all(tabs.map((tab) => tab.evaluate('ticks')));
  const before = await counts();
  await expect.poll(async () => (await counts()).every((count, index) => count > before[index] + 5)).toBe(true);
});

test("ab and nginx's default proxy_pass speak HTTP/1.0 with it", async () => {
  const app = await startApp(`server.post('/echo', (req) => t.respond(200, req.stream()));`, NODE_ENGINE);
  for (const flags of [[], ['-k']]) {
    const { stdout } = await run('ab', ['-l', '-n', '500', '-c', '8', ...flags, `${app.url}/pid`]);
    expect(stdout).toMatch(/Complete requests: +500\nFailed requests: +0\n(?!Non-2xx)/);
  }
  const nginx = await startNginx(
    (port) => `server { listen 127.0.0.1:${port}; location / { proxy_pass ${app.url}; } }`,
  );
  expect((await nginx.post('/echo', 'hello')).text).toBe('hello');
});

test("HAProxy's default check reads the admin port, whatever engine serves", async () => {
  const [one, other] = await times(2, () => startApp('', ['-w', '1', '--admin-port', '0']));
  const haproxy = await startBalancer([one, other]);
  await sleep(500);
  expect(await answeringPids(haproxy)).toHaveLength(2);
  one.child.kill('SIGTERM');
  await haproxy.until('s0 is DOWN');
  expect(await answeringPids(haproxy)).toEqual(other.workers());
});

test.each(ALL_ENGINES)("every instance serves under pm2's cluster mode, on %s", async (engine) => {
  const port = await freePort();
  const cwd = folder({
    'app.mjs': `import * as t from '${LIBRARY}';
      const server = t.createServer();
      server.get('/pid', () => t.text(String(process.pid)));
      await server.listen({ port: ${port}, engine: '${engine}' });`,
  });
  const env = { PM2_HOME: join(cwd, 'pm2'), PM2_DISABLE_VERSION_CHECK: 'true', PM2_NO_INTERACTION: 'true' };
  const pm2 = launch(process.execPath, [join(REPO, 'node_modules/pm2/bin/pm2-runtime'), 'app.mjs', '-i', '3'], {
    cwd,
    env,
  });
  await expect.poll(() => answeringPids(clientFor(`http://127.0.0.1:${port}`))).toHaveLength(3);
  expect(pm2.stderr).toBe('');
});
