import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import {
  anyOf,
  apiDocs,
  basicAuth,
  fixed,
  html,
  issueToken,
  json,
  jwtAuth,
  openApi,
  sessionAuth,
} from '../../dist/index.js';
import { launchBrowser } from '../support/browser.js';
import { folder, REPO } from '../support/files.js';
import { serve } from '../support/http.js';
import { run } from '../support/processes.js';
import { addTreeRoutes, LIBRARIES } from '../support/schemas.js';
import { quickHash } from '../support/users.js';

const TOOLS = join(REPO, 'scripts/openapi-tools/node_modules');
const OFFLINE = { REDOCLY_TELEMETRY: 'off', REDOCLY_SUPPRESS_UPDATE_NOTICE: 'true' };
const INFO = { title: 'Trees', version: '1.0.0' };
const secret = 's'.repeat(32);
const users = { find: (name) => ({ name, hash: quickHash('secret'), roles: ['USER'] }) };

let browser: Browser;
beforeAll(async () => {
  if (!existsSync(TOOLS)) throw new Error('The tools are missing. Run: npm ci --prefix scripts/openapi-tools');
  browser = await launchBrowser();
});
afterAll(() => browser?.close());

const tool = (name, args, cwd) => run(process.execPath, [join(TOOLS, '.bin', name), ...args], { cwd, env: OFFLINE });

function addApi(server) {
  const session = sessionAuth({ users, secret, loginPage: '/login' });
  const authenticator = anyOf(session, basicAuth({ users }), jwtAuth({ secret }));
  for (const [name, schemas] of Object.entries(LIBRARIES)) {
    const group = server.group(`/${name}`, { authenticator, roles: ['USER', 'ADMIN'], doc: { tags: [name] } });
    addTreeRoutes(group, schemas);
    group.post('/events', { validate: { body: schemas.event } }, fixed(204));
  }
  const Login = z.object({ name: z.string(), password: z.string() }).meta({ id: 'Login' });
  const doc = { responses: { 204: 'Logged in' } };
  server.post('/login', { validate: { body: Login }, doc }, (req) => session.login(req, req.valid.body));
  server.get('/odd/:a', { validate: { query: z.record(z.string(), z.string()) } }, (req) => json(req.valid.query));
  server.head('/odd/:b', fixed(200));
  return session;
}

async function newPage() {
  const context = await browser.newContext();
  onTestFinished(() => context.close());
  return context.newPage();
}

test('Redocly accepts the document, and refuses a broken one', async () => {
  const document = JSON.stringify(openApi((await serve(addApi)).server, INFO));
  const cwd = folder({
    'good.json': document,
    'broken.json': document.replace('#/components/schemas/Login', '#/$defs/Login'),
    // The rules that are off ask for words that only the application can give.
    'redocly.yaml': `extends: [recommended-strict]
rules: { info-license: off, info-license-strict: off, operation-summary: off, operation-4xx-response: off }`,
  });
  const [good, broken] = [
    await tool('redocly', ['lint', 'good.json'], cwd),
    await tool('redocly', ['lint', 'broken.json'], cwd),
  ];
  expect(good.code, good.stdout + good.stderr).toBe(0);
  expect([broken.code, broken.stdout + broken.stderr]).toEqual([1, expect.stringContaining('no-unresolved-refs')]);
});

const callsTo = (library) => `{
  const body = { name: 'oak', children: [{ name: 'twig', children: [{ name: 'leaf', children: [] }] }] };
  const saved = await client.PUT('/${library}/trees/{id}', { params: { path: { id: '7' } }, body });
  const leaf: string | undefined = saved.data?.children[0]?.children[0]?.name;
  const found = await client.GET('/${library}/trees', { params: { query: { q: 'elm', tags: ['tall'] } } });
  const tag: string | undefined = found.data?.trees[0]?.children[0]?.name;
  const { error } = await client.PUT('/${library}/trees/{id}', {
    params: { path: { id: '7' } },
    // @ts-expect-error
    body: { name: 'oak', children: [{ name: 1, children: [] }] },
  });
  console.log(leaf, tag, typeof error === 'object' && error.errors[0]?.path.join('.'));
}`;

test('a generated client has the types, and calls the server', async () => {
  const { server, url } = await serve(addApi);
  const token = await issueToken({ secret, subject: 'pat', roles: ['USER'] });
  const cwd = folder({
    'openapi.json': JSON.stringify(openApi(server, INFO)),
    'package.json': '{"type":"module"}',
    'main.ts': `import createClient from 'openapi-fetch';
      import type { paths } from './api.js';
      const client = createClient<paths>({ baseUrl: '${url}', headers: { authorization: 'Bearer ${token}' } });
      ${Object.keys(LIBRARIES).map(callsTo).join('\n')}`,
  });
  symlinkSync(TOOLS, join(cwd, 'node_modules'));
  expect(await tool('openapi-typescript', ['openapi.json', '-o', 'api.ts'], cwd)).toMatchObject({ code: 0 });
  const flags = '--strict --skipLibCheck --module nodenext --target es2022 --typeRoots none main.ts';
  expect(await tool('tsc', flags.split(' '), cwd)).toMatchObject({ code: 0, stdout: '' });
  expect((await run(process.execPath, ['main.js'], { cwd })).stdout).toBe('leaf tall children.0.name\n'.repeat(3));
});

async function tryOut(page, operationId, values = {}) {
  const operation = page.locator(`.opblock[id$="-${operationId}"]`);
  await operation.locator('.opblock-summary-control').click();
  await operation.getByRole('button', { name: 'Try it out' }).click();
  for (const [name, value] of Object.entries(values)) {
    await operation.locator(`[data-param-name="${name}"] input`).fill(value);
  }
  await operation.getByRole('button', { name: 'Execute' }).click();
  return JSON.parse(await operation.locator('.live-responses-table .highlight-code pre').textContent());
}

test('the page works behind a login, tries routes, and asks no other origin', async () => {
  const { url } = await serve((server) => {
    const form = '<form method="post"><input name="name" value="pat"><input name="password" value="secret"><button>';
    server.get('/login', { doc: false }, () => html(form));
    server.context('/docs', { authenticator: addApi(server) }, apiDocs(server, INFO));
  });
  const page = await newPage();
  await page.goto(`${url}/docs`);
  expect(page.url()).toBe(`${url}/login`);
  await Promise.all([page.waitForURL(`${url}/`), page.click('button')]);

  const [origins, errors] = [new Set(), []];
  page.on('request', (request) => origins.add(new URL(request.url()).origin));
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
  page.on('pageerror', (error) => errors.push(error.message));
  await page.goto(`${url}/docs`);
  expect(await tryOut(page, 'getZodTrees', { q: 'elm' })).toEqual({ trees: [{ name: 'elm', children: [] }] });
  expect([await page.title(), await page.locator('.errors-wrapper').count()]).toEqual(['Trees', 0]);
  expect([[...origins], errors]).toEqual([[url], []]);
});

test('a description can neither run a script nor load an image from elsewhere', async () => {
  let asked = 0;
  const other = await serve((server) => server.context('/', () => json(++asked)));
  const description = `<img src="x" onerror="document.title = 'ran'"> ![logo](${other.url}/logo.png)`;
  const { url } = await serve((server) => server.context('/', apiDocs(server, { ...INFO, description })));
  const page = await newPage();
  await page.goto(url);
  await page.waitForFunction(() => document.images.length === 2 && [...document.images].every((img) => img.complete));
  expect([asked, await page.title()]).toEqual([0, 'Trees']);
});

test("a host's page tries its routes on the scheme and port that it came from", async () => {
  const { url } = await serve((server) => {
    server.get('/ping', () => json('pong'));
    server[Symbol.for('turnpike.routes')].push({ method: 'GET', path: '/ping', hosts: ['127.0.0.1'], guards: [] });
    server.context('/', apiDocs(server, { ...INFO, host: '127.0.0.1' }));
  });
  const page = await newPage();
  await page.goto(url);
  expect(await tryOut(page, 'getPing')).toBe('pong');
});

test("Chromium's form with one ticked checkbox and no chosen file is valid", async () => {
  const { url } = await serve((server) => {
    addTreeRoutes(server, LIBRARIES.zod);
    server.get('/', () =>
      html(`<form method="post" action="/photos" enctype="multipart/form-data">
        <input type="checkbox" name="tags" value="a" checked><input type="checkbox" name="tags" value="b">
        <input type="file" name="photo"><button>Send</button></form>`),
    );
  });
  const page = await newPage();
  await page.goto(url);
  await page.click('button');
  expect(JSON.parse(await page.textContent('pre'))).toEqual({ tags: ['a'], photo: 'none' });
});
