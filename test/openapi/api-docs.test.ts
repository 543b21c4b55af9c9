import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { apiDocs, basicAuth, fixed, openApi } from '../../dist/index.js';
import { folder, REPO } from '../support/files.js';
import { basic, capture, serve } from '../support/http.js';
import { run } from '../support/processes.js';
import { quickHash } from '../support/users.js';

const INFO = { title: '</title> & Shop', version: '1.0.0' };
const start = (prefix = '/docs', options = {}) =>
  serve((server) => server.context(prefix, options, apiDocs(server, INFO)));

test('the document follows later routes, and is compressed and revalidated', async () => {
  const { server, get, status } = await start();
  const { etag } = (await get('/docs/openapi.json')).headers;
  expect(await status('/docs/openapi.json', { 'if-none-match': etag })).toBe(304);
  server.get('/late', fixed(200));
  const { bytes } = await get('/docs/openapi.json', { 'if-none-match': etag, 'accept-encoding': 'gzip' });
  const document = JSON.parse(gunzipSync(bytes));
  expect([document, Object.keys(document.paths)]).toEqual([openApi(server, INFO), ['/late']]);
});

test.each(['/', '/docs/', '/a/:b'])('the page works under %s, and its title stays text', async (prefix) => {
  const { get, status } = await start(prefix);
  const base = prefix.replace(/\/?$/, '/');
  expect((await get(base)).text).toContain('<title>&lt;/title&gt; &amp; Shop</title>');
  expect(await status(`${base}openapi.json`)).toBe(200);
});

test('it adds the final slash, and serves nothing else', async () => {
  const { get, post, request, status } = await start();
  expect(await get('/docs')).toMatchObject({ status: 302, headers: { location: './docs/' } });
  expect([await status('/docs/package.json'), await status('/docs/index.html')]).toEqual([404, 404]);
  expect(await post('/docs/', '')).toMatchObject({ status: 405, headers: { allow: 'GET, HEAD' } });
  expect(await request('/docs/', { method: 'HEAD' })).toMatchObject({ status: 200, text: '' });
});

test('behind a login, every file needs it and none is for shared caches', async () => {
  const users = { find: (name) => ({ name, hash: quickHash('secret'), roles: [] }) };
  const { get, status } = await start('/docs', { authenticator: basicAuth({ users }) });
  for (const file of ['', 'openapi.json', 'start.js', 'swagger-ui.css', 'swagger-ui-bundle.js']) {
    expect(await status(`/docs/${file}`)).toBe(401);
    const { status: code, headers } = await get(`/docs/${file}`, basic('pat', 'secret'));
    expect([code, headers['cache-control']]).toEqual([200, 'private, no-cache']);
  }
});

test('as a route, it says to use a context', async () => {
  const stderr = capture();
  const { status } = await serve((server) => server.get('/docs', apiDocs(server, INFO)));
  expect(await status('/docs')).toBe(500);
  await expect.poll(stderr).toContain('register it with context()');
});

test('without swagger-ui-dist, openApi works and apiDocs names the command', async () => {
  const cwd = folder({
    'package.json': '{"type":"module"}',
    'app.js': `import { apiDocs, createServer, openApi } from './dist/index.js';
      const info = { title: 'Shop', version: '1' };
      console.log(openApi(createServer(), info).openapi);
      apiDocs(createServer(), info);`,
  });
  for (const path of ['dist/index.js', 'dist/shared', 'dist/cluster/worker-main.js']) {
    cpSync(join(REPO, path), join(cwd, path), { recursive: true });
  }
  expect(await run(process.execPath, ['app.js'], { cwd, env: { NODE_PATH: '' } })).toMatchObject({
    stdout: '3.1.0\n',
    stderr: expect.stringContaining('Run: npm install swagger-ui-dist@5'),
  });
});
