import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { folder, REPO } from '../support/files.js';
import { cookieOf } from '../support/http.js';
import { CLI, launch, run, serving } from '../support/processes.js';
import { codeBlocks, typeCheck } from '../support/project.js';

vi.setConfig({ testTimeout: 600_000 });

const NOBODY = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
const cleanups = [];
const finished = (cleanup) => cleanups.push(cleanup);
const tarball = { path: '', files: [] };

async function succeed(command, args, options) {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

beforeAll(async () => {
  const destination = folder({}, finished);
  const packed = await succeed('npm', ['pack', '--json', '--pack-destination', destination], { cwd: REPO, finished });
  const [{ filename, files }] = Object.values(JSON.parse(packed));
  Object.assign(tarball, { path: join(destination, filename), files: files.map(({ path }) => path) });
});
afterAll(() => {
  for (const cleanup of cleanups) cleanup();
});

test('the tarball holds the build and the manual, and passes publint and attw', async () => {
  expect(new Set(tarball.files.map((path) => path.split('/')[0]))).toEqual(
    new Set(['LICENSE', 'README.md', 'dist', 'docs', 'package.json']),
  );
  await succeed('npx', ['publint', '--strict', tarball.path], { cwd: REPO });
  await succeed('npx', ['attw', '--profile', 'esm-only', tarball.path], { cwd: REPO });
});

test.each([
  ['the tarball', () => tarball.path],
  ['a git URL', () => `git+file://${REPO}`],
])('installed from %s, it works read-only and not as root', async (_, source) => {
  const [app] = codeBlocks('README.md', ['js']);
  const cwd = folder({ 'package.json': '{}', 'app.mjs': app, 'typed.mts': app, 'public/index.html': 'Hello' });
  await succeed('npm', ['install', 'zod', source()], { cwd });
  expect(await typeCheck(cwd, ['typed.mts'])).toMatchObject({ code: 0, stdout: '' });

  const turnpike = join(cwd, 'node_modules/.bin/turnpike');
  await succeed(turnpike, 'user add pat --roles USER --file users.htpasswd --password-stdin'.split(' '), {
    cwd,
    input: 'secret',
  });
  await succeed('chmod', ['-R', 'a+rX,a-w', cwd]);
  onTestFinished(() => succeed('chmod', ['-R', 'u+w', cwd], { finished }));

  const files = await serving(launch(turnpike, ['public', '-p', '0'], { cwd, ...NOBODY }));
  expect((await files.get('/')).text).toBe('Hello');
  const env = { SECRET: 's'.repeat(32) };
  const postNote = async ({ post }) => {
    const form = { 'content-type': 'application/x-www-form-urlencoded' };
    const { cookie } = cookieOf(await post('/login', 'name=pat&password=secret', form));
    return (await post('/api/notes', 'text=Hello', { ...form, cookie })).json();
  };
  const running = await serving(
    launch(turnpike, ['run', 'app.mjs', '-p', '0', '--admin-port', '0'], { cwd, env, ...NOBODY }),
  );
  expect(await postNote(running)).toEqual({ text: 'Hello' });
  expect((await running.admin.get('/metrics')).text).toContain('route="/api/notes"');

  const withoutRedis = await run(turnpike, ['public', '-p', '0', '--redis', 'redis://127.0.0.1:1'], { cwd });
  expect(withoutRedis.stderr).toContain('npm install @redis/client');

  // As when the command is installed globally, and the application has its own copy.
  const mixed = await serving(launch(process.execPath, [CLI, 'run', 'app.mjs', '-p', '0'], { cwd, env }));
  expect(await postNote(mixed)).toEqual({ text: 'Hello' });
  await mixed.until('127.0.0.1 - pat ');
});

test('a fresh clone needs only npm start or npm test, and a built one starts without its tools', async () => {
  const cwd = folder();
  await succeed('git', ['clone', '--quiet', REPO, cwd]);
  const start = async () => {
    const app = await serving(launch('npm', ['start'], { cwd, env: { PORT: '0' } }));
    expect((await app.get('/api/ping')).text).toBe('pong');
    app.child.kill('SIGTERM');
    expect(await app.exited).toBe(0);
    return ['dist/index.js', 'node_modules/piscina/package.json'].map((file) => statSync(join(cwd, file)).ctimeMs);
  };
  const stamps = await start();
  expect(await start()).toEqual(stamps);
  expect(await succeed('git', ['status', '--porcelain'], { cwd })).toBe('');

  await succeed('npm', ['ci', '--omit=dev'], { cwd });
  expect((await start())[0]).toBe(stamps[0]);
  expect(existsSync(join(cwd, 'node_modules/typescript'))).toBe(false);
  expect(await succeed('npm', ['test', '--', 'router'], { cwd })).toContain('passed');
});
