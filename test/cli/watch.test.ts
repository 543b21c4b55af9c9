// @module-tag slow
import { renameSync, rmSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { folder, writeFiles } from '../support/files.js';
import { appSource, CLI, launch, serving } from '../support/processes.js';

const APP = appSource(`
import word from './lib/word.mjs';
import other from './other.cjs';
server.get('/', () => t.text(word + other));`);
const word = (text) => ({ 'lib/word.mjs': `export default '${text}';` });

function watching(files) {
  const root = folder({
    'app.mjs': APP,
    'other.cjs': "module.exports = require('./mark.json');",
    'mark.json': '"."',
    ...files,
  });
  return {
    root,
    program: launch(process.execPath, [CLI, 'run', 'app.mjs', '--watch', '-p', '0', '-o', 'none'], { cwd: root }),
  };
}

test('reloads for the modules that the application imports, and keeps the old code through a syntax error', async () => {
  const { root, program } = watching(word('one'));
  const app = await serving(program);
  const agent = new Agent({ keepAlive: true });
  const shows = (text) => expect.poll(async () => (await app.request('/', { agent })).text).toBe(text);
  writeFiles(root, { 'notes.txt': 'x', 'unused.mjs': 'x' });
  await sleep(500);
  expect(app.stderr).toBe('');

  writeFiles(root, { draft: "export default 'two';" });
  renameSync(join(root, 'draft'), join(root, 'lib/word.mjs'));
  await shows('two.');
  writeFiles(root, { 'mark.json': '"!"' });
  await shows('two!');
  writeFiles(root, { 'lib/word.mjs': 'export default (;' });
  await app.until(/word\.mjs:1.*SyntaxError/s);
  await shows('two!');
  rmSync(join(root, 'lib'), { recursive: true });
  await sleep(300);
  writeFiles(root, word('three'));
  await shows('three!');
});

test('a first start that fails waits for the cure', async () => {
  const { root, program } = watching({ 'lib/word.mjs': "export { default } from './new.mjs';" });
  await program.until(/will be tried again/);
  writeFiles(root, { 'lib/new.mjs': "export default 'new';" });
  expect((await (await serving(program)).get('/')).text).toBe('new.');
  program.child.kill('SIGINT');
  expect(await program.exited).toBe(0);
});

test('follows a folder that is made later, or that another is moved over', async () => {
  const pointTo = { 'lib/word.mjs': "export { default } from '../src/deep/word.mjs';" };
  const { root, program } = watching(pointTo);
  await program.until(/will be tried again/);
  await sleep(300);
  writeFiles(root, { 'src/deep/word.mjs': "export default 'made';" });
  const app = await serving(program);
  const shows = (text) => expect.poll(async () => (await app.get('/').catch(() => ({}))).text).toBe(text);
  await shows('made.');
  writeFiles(root, { 'next/deep/word.mjs': "export default 'moved';" });
  renameSync(join(root, 'src'), join(root, 'old'));
  renameSync(join(root, 'next'), join(root, 'src'));
  await shows('moved.');
  writeFiles(root, { 'src/deep/word.mjs': "export default 'edited';" });
  await shows('edited.');
});
