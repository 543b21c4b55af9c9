import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startAuthority } from '../support/acme.js';
import { folder } from '../support/files.js';
import { clientFor, cookieOf } from '../support/http.js';
import { CLI, launch, run, serving } from '../support/processes.js';
import { codeBlocks, namedFiles, TYPESCRIPT_FLAGS, userProject } from '../support/project.js';
import { openSocket } from '../support/sockets.js';

/** The shell lines of a page that start with these words, made to use this checkout. */
const commandOf = (page, start) =>
  codeBlocks(page, ['sh'])
    .join('')
    .replace(/ +#.*|\\\n/g, '')
    .split('\n')
    .find((line) => line.includes(start))
    .replace(/npx turnpike|sudo \S+turnpike/, `exec '${process.execPath}' ${TYPESCRIPT_FLAGS.join(' ')} '${CLI}'`);

test("the README's application and commands run", async () => {
  const cwd = userProject({ 'app.mjs': codeBlocks('README.md', ['js'])[0] });
  const command = (start, more = '') => ['-c', `${commandOf('README.md', start)} ${more}`];
  await run('sh', command('mkdir'), { cwd });
  expect((await run('sh', command('user add', '--password-stdin'), { cwd, input: 'secret\n' })).code).toBe(0);
  const withSecret = command('run app', '-p 0').map((line) =>
    line.replace('$(openssl rand -hex 32)', `${'s'.repeat(32)}; export SECRET;`),
  );
  const app = await serving(launch('sh', withSecret, { cwd }));
  const form = { 'content-type': 'application/x-www-form-urlencoded' };
  const { cookie } = cookieOf(await app.post('/login', 'name=pat&password=secret', form));
  const socket = await openSocket(app.url, '/api/notes', { headers: { cookie } });
  const postAndHear = async () =>
    (await app.post('/api/notes', 'text=Hello', { ...form, cookie })) && socket.messages[0];
  await expect.poll(postAndHear).toBe('pat: Hello');
  expect((await app.get('/')).text).toBe('Hello\n');
});

test("the tutorial's application, test and production commands run", async () => {
  const page = 'docs/tutorial.md';
  const cwd = userProject({
    ...namedFiles(page),
    secret: `${'s'.repeat(64)}\n`,
    'public/.well-known/acme-challenge/x': 'proof',
  });
  await run('sh', ['-c', `${commandOf(page, 'user add')} --password-stdin`], { cwd, input: 'secret\n' });
  expect(await run(process.execPath, [...TYPESCRIPT_FLAGS, '--test', 'app.test.ts'], { cwd })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('pass 1'),
  });
  const developing = await serving(launch('sh', ['-c', `${commandOf(page, '--watch')} -p 0`], { cwd }));
  appendFileSync(join(cwd, 'app.ts'), "server.get('/new', () => json('new'));");
  await expect.poll(() => developing.status('/new')).toBe(200);

  const authority = await startAuthority();
  await authority.addName('notes.example');
  const local = `-b 127.0.0.1 -p 0 --redirect-port ${authority.httpPort} --acme-directory ${authority.directoryUrl}`;
  const env = { NODE_EXTRA_CA_CERTS: authority.caFile, STATE_DIRECTORY: folder() };
  const app = await serving(launch('sh', ['-c', `${commandOf(page, '--acme')} ${local} -w 2`], { cwd, env }));
  await app.until(/Serving the new certificate/);
  expect((await run('sh', ['-c', commandOf(page, 'turnpike reload')], { cwd })).stdout).toBe('Reloaded\n');
  const { headers } = await clientFor(app.url, { ca: authority.root, servername: 'notes.example' }).post(
    '/login',
    '{"name":"pat","password":"secret"}',
    {
      'content-type': 'application/json',
    },
  );
  expect(headers['set-cookie'][0]).toContain('Secure');
  expect((await clientFor(/Redirecting (\S+)\//.exec(app.stdout)[1]).get('/.well-known/acme-challenge/x')).text).toBe(
    'proof',
  );
});
