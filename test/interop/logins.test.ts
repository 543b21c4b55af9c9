import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import https from 'node:https';
import Provider from 'oidc-provider';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { html } from '../../dist/index.js';
import { launchBrowser } from '../support/browser.js';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { times } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { startPostgres } from '../support/postgres.js';
import { CLI, launch, run, serving } from '../support/processes.js';
import { namedFiles, TYPESCRIPT_FLAGS, typeCheck, userProject } from '../support/project.js';
import { site } from '../support/sessions.js';

const RECIPES = namedFiles('docs/authentication.md');
const SECRET = 'a secret for these tests, and for nothing else';

let browser: Browser;
beforeAll(async () => {
  browser = await launchBrowser(['--host-resolver-rules=MAP *.test 127.0.0.1', '--no-proxy-server']);
});
afterAll(() => browser.close());

const startRecipe = (file, flags, options) =>
  serving(launch(process.execPath, [...TYPESCRIPT_FLAGS, CLI, 'run', file, '-w', '2', ...flags], options));

/** An OpenID provider with one client. Its own pages load fonts from outside, so the login form is ours. */
async function startProvider({ cert, key }, redirectUri) {
  const server = https.createServer({ cert: readFileSync(cert), key: readFileSync(key) }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const issuer = `https://127.0.0.1:${server.address().port}`;
  const provider = new Provider(issuer, {
    clients: [{ client_id: 'shop', client_secret: SECRET, redirect_uris: [redirectUri] }],
    jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
    cookies: { keys: [SECRET] },
    features: { devInteractions: { enabled: false } },
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    renderError: (context, problem) => Object.assign(context, { body: problem }),
  });
  const answer = provider.callback();
  server.on('request', async (req, res) => {
    if (!req.url.startsWith('/interaction/')) return answer(req, res);
    const accountId = new URL(req.url, issuer).searchParams.get('account');
    if (accountId === null)
      return res.setHeader('content-type', 'text/html').end('<form><input name="account"></form>');
    const grant = new provider.Grant({ accountId, clientId: 'shop' });
    grant.addOIDCScope('openid');
    await provider.interactionFinished(req, res, { login: { accountId }, consent: { grantId: await grant.save() } });
  });
  return issuer;
}

test("the manual's OpenID recipe logs two browsers in through a provider on another site", async () => {
  const certificate = makeCertificate(folder(), 'shop.test');
  const port = await freePort();
  const SITE = `https://shop.test:${port}`;
  const ISSUER = await startProvider(certificate, `${SITE}/callback`);
  const env = { SITE, SECRET, ISSUER, CLIENT_ID: 'shop', CLIENT_SECRET: SECRET, NODE_EXTRA_CA_CERTS: certificate.cert };
  const flags = ['-p', port, '--cert', certificate.cert, '--key', certificate.key];
  await startRecipe('openid.ts', flags, { cwd: userProject(RECIPES), env });
  const [laptop, phone, stranger] = await times(3, () => browser.newPage({ ignoreHTTPSErrors: true }));

  const toCallback = phone.waitForRequest((request) => request.url().startsWith(`${SITE}/callback`), { timeout: 0 });
  for (const page of [laptop, phone]) {
    await page.goto(SITE);
    expect(new URL(page.url()).origin).toBe(ISSUER);
    await page.fill('[name=account]', 'pat');
    await page.press('[name=account]', 'Enter');
    await page.waitForURL(`${SITE}/`);
    expect(JSON.parse(await page.textContent('pre'))).toEqual({ name: 'pat', realm: 'Turnpike', roles: ['USER'] });
    expect((await page.context().cookies(SITE)).map(({ name }) => name)).toEqual(['turnpike_session']);
  }
  const callback = await toCallback;
  expect(await callback.headerValue('sec-fetch-site')).toBe('cross-site');

  // The callback is of no use to another browser, whether or not that has begun a login of its own.
  expect((await stranger.goto(callback.url())).status()).toBe(400);
  await stranger.goto(SITE);
  expect(await (await stranger.goto(callback.url())).text()).toContain('did not confirm');

  const statusOn = (page) => page.evaluate(async () => (await fetch('/')).status);
  await laptop.evaluate(() => fetch('/logout', { method: 'POST' }));
  expect([await statusOn(laptop), await statusOn(phone), await statusOn(stranger)]).toEqual([401, 200, 401]);
});

test("the manual's Better Auth recipe compiles", async () => {
  // The library's own declarations need the types of Bun and of browsers.
  const result = await typeCheck(userProject(RECIPES), ['--skipLibCheck', 'accounts.ts']);
  expect(result).toMatchObject({ code: 0, stdout: '' });
});

test("the manual's Better Auth recipe signs a user up, in and out", async () => {
  const database = await startPostgres(await freePort());
  onTestFinished(database.stop);
  const port = await freePort();
  const origin = `http://127.0.0.1:${port}`;
  const migrate = `import { getMigrations } from 'better-auth/db/migration';
    import { auth } from './accounts.ts';
    await (await getMigrations(auth.options)).runMigrations();
    process.exit();`;
  const options = {
    cwd: userProject({ ...RECIPES, 'migrate.mjs': migrate }),
    env: {
      DATABASE_URL: database.url,
      BETTER_AUTH_URL: origin,
      BETTER_AUTH_SECRET: SECRET,
      BETTER_AUTH_TELEMETRY: '0',
    },
  };
  expect(await run(process.execPath, [...TYPESCRIPT_FLAGS, 'migrate.mjs'], options)).toMatchObject({ code: 0 });
  const app = await startRecipe('accounts.ts', ['-p', port], options);
  const call = (path, body, headers) =>
    app.post(`/api/auth/${path}`, JSON.stringify(body), { 'content-type': 'application/json', origin, ...headers });
  const user = { email: 'pat@shop.test', password: 'a long password' };

  expect([await app.status('/me'), (await call('sign-up/email', { ...user, name: 'Pat' })).status]).toEqual([401, 200]);
  expect((await call('sign-in/email', { ...user, password: 'another password' })).status).toBe(401);
  const { headers } = await call('sign-in/email', user, { 'x-forwarded-for': '203.0.113.7' });
  const cookie = headers['set-cookie'].map((line) => line.split(';')[0]).join('; ');
  expect(await times(4, async () => (await app.get('/me', { cookie })).json())).toEqual(
    Array(4).fill({ email: user.email }),
  );
  expect((await database.query('select distinct "ipAddress" from session')).rows).toEqual([{ ipAddress: '127.0.0.1' }]);
  expect([(await call('sign-out', {}, { cookie })).status, await app.status('/me', { cookie })]).toEqual([200, 401]);
});

test.each([
  ['no-referrer', 403, 'Referrer-Policy: no-referrer'],
  ['same-origin', 200, '"name":"ann"'],
])('over plain HTTP, a login form under the referrer policy %s gets %i', async (policy, status, words) => {
  const { server, session, port } = await site();
  server.get('/form', () => html('<form method="post"><button>Go</button></form>', 200, { 'referrer-policy': policy }));
  server.post('/form', (req) => session.login(req, { name: 'ann', password: 'right' }));
  const page = await browser.newPage();
  await page.goto(`http://shop.test:${port}/form`);
  const answer = page.waitForResponse((response) => response.status() !== 303);
  await page.click('button');
  expect([(await answer).status(), await (await answer).text()]).toEqual([status, expect.stringContaining(words)]);
});
