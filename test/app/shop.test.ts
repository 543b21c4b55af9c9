// @module-tag once
import { expect, test } from 'vitest';
import { cookieOf } from '../support/http.js';
import { CLI, launch, serving } from '../support/processes.js';
import { readRepo, TYPESCRIPT_FLAGS, typeCheck, userProject } from '../support/project.js';

const PEOPLE = `
import type { HttpRequest, UserRepository } from 'turnpike-server';

const roles: Record<string, string[]> = { ada: ['ADMIN'], pat: [] };
export const users: UserRepository = { find: (name) => roles[name] && { name, roles: roles[name] } };
export const nameFromProvider = async (req: HttpRequest): Promise<string> => req.query.get('code') ?? '';
`;

const shopProject = () =>
  userProject({
    'app.ts': readRepo('test/fixtures/shop-app.ts'),
    'people.ts': PEOPLE,
    // Node's own type stripping does not look for people.ts behind this name, though TypeScript and tsx do.
    'people.js': "export * from './people.ts';",
    'dist/index.html': 'The shop',
    'admin/index.html': 'The back office',
  });

test('an application with hosts, a proxy, sessions with data and API docs compiles under strict', async () => {
  expect(await typeCheck(shopProject(), ['app.ts'])).toMatchObject({ code: 0, stdout: '' });
});

// The path /old is left alone, since its servers are not on this machine.
test('the same application runs as it is written', { tags: ['cluster'] }, async () => {
  const command = [...TYPESCRIPT_FLAGS, CLI, 'run', 'app.ts', '-p', '0', '-w', '1', '-o', 'json'];
  const app = await serving(launch(process.execPath, command, { cwd: shopProject(), env: { SECRET: 's'.repeat(32) } }));
  expect((await app.get('/basket', { accept: 'text/html' })).text).toBe('The shop');

  const callback = await app.get('/callback?code=ada');
  expect([callback.status, callback.headers.location]).toEqual([302, '/']);
  const [ada, pat] = [cookieOf(callback), cookieOf(await app.get('/callback?code=pat'))];
  const office = (headers) => app.get('/', { ...headers, host: 'admin.shop.example' });
  expect([(await office()).status, (await office(pat)).status, (await office(ada)).text]).toEqual([
    401,
    403,
    'The back office',
  ]);

  const headers = { ...ada, 'content-type': 'application/json' };
  const changed = cookieOf(await app.request('/api/team', { method: 'PUT', headers, body: '{"team":"blue"}' }));
  expect((await app.get('/api/team', changed)).json()).toEqual({ team: 'blue' });
  await expect.poll(() => app.stdout).toContain('"team":"blue"');
  expect((await app.get('/docs/openapi.json')).text).toContain('The chosen team');
});
