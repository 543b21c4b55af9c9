import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { appSource, CLI, childrenOf, launch, serving } from '../support/processes.js';
import { codeBlocks } from '../support/project.js';

const DOCKERFILE = codeBlocks('docs/deployment.md', ['dockerfile'])[0].replaceAll('\\\n', '');
const wordsOf = (instruction) => JSON.parse(new RegExp(`^${instruction} (.*)`, 'm').exec(DOCKERFILE)[1]);

/** The shell ends before its child, which the first process of the namespace then inherits. */
const APP = appSource(`
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
server.get('/orphan', () => t.text(String(execSync('sleep 0.2 > /dev/null 2>&1 & echo $!')).trim()));
server.get('/state/:pid', ({ params: { pid } }) =>
  t.text(existsSync('/proc/' + pid) ? readFileSync('/proc/' + pid + '/stat', 'utf8').split(' ')[2] : 'gone'));`);

/** Runs the Dockerfile's command as a container would, in a PID namespace of its own, but on loopback. */
async function startContainer(entrypoint) {
  const cwd = folder({ 'app.mjs': APP });
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(CLI, join(cwd, 'node_modules/.bin/turnpike'));
  const command = wordsOf('CMD').map((word) => ({ '0.0.0.0': '127.0.0.1', 9000: '0' })[word] ?? word);
  const namespace = ['--map-root-user', '--pid', '--kill-child', '--mount-proc'];
  const app = await serving(
    launch('unshare', [...namespace, ...entrypoint, ...command, '-p', '0', '-w', '1'], {
      cwd,
      env: { TURNPIKE_ENGINE: 'auto' },
    }),
  );
  const orphan = (await app.get('/orphan')).text;
  return Object.assign(app, { stateOfOrphan: async () => (await app.get(`/state/${orphan}`)).text });
}

test("the Dockerfile's init clears zombies away, and passes signals on", async () => {
  const app = await startContainer(wordsOf('ENTRYPOINT'));
  await expect.poll(app.stateOfOrphan).toBe('gone');
  const [init] = childrenOf(app.pid);
  process.kill(init, 'SIGHUP');
  await app.until('Reloaded');
  process.kill(init, 'SIGTERM');
  expect(await app.exited).toBe(0);
});

test('without the init, the zombie stays', async () => {
  const app = await startContainer([]);
  await expect.poll(app.stateOfOrphan).toBe('Z');
});
