import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { REPO } from '../support/files.js';
import { basic } from '../support/http.js';
import { CLI, launch, run, serving } from '../support/processes.js';
import { codeBlocks, filesIn, readRepo, typeCheck, userProject } from '../support/project.js';

const PAGES = ['README.md', 'CONTRIBUTING.md', ...filesIn('docs', '.md')];

test('every example compiles', async () => {
  const examples = PAGES.flatMap((page) =>
    codeBlocks(page, ['ts', 'js']).map((code, index) => [`${page}-${index}.mts`, code]),
  );
  expect(examples.length).toBeGreaterThan(5);
  const root = userProject(Object.fromEntries(examples));
  expect(
    await typeCheck(
      root,
      examples.map(([name]) => name),
    ),
  ).toMatchObject({ code: 0, stdout: '' });
});

test("the README's application and commands run", async () => {
  const cwd = userProject({ 'app.mjs': codeBlocks('README.md', ['js'])[0] });
  const lines = codeBlocks('README.md', ['sh']).slice(1).join('').replace(/ +#.*/g, '').trim().split('\n');
  const [makeFolder, addUser, runApp, serveFolder] = lines.map((line) =>
    line.replace('npx turnpike', `exec '${process.execPath}' '${CLI}'`),
  );
  await run('sh', ['-c', makeFolder], { cwd });
  expect((await run('sh', ['-c', `${addUser} --password-stdin`], { cwd, input: 'secret\n' })).code).toBe(0);

  const app = await serving(launch('sh', ['-c', `${runApp} -p 0`], { cwd }));
  expect([(await app.get('/')).text, (await app.get('/api/ping')).text, await app.status('/api/orders/7')]).toEqual([
    'Hello\n',
    'pong',
    401,
  ]);
  expect((await app.get('/api/orders/7', basic('pat', 'secret'))).json()).toEqual({ id: '7', by: 'pat' });
  const files = await serving(launch('sh', ['-c', `${serveFolder} -p 0`], { cwd }));
  expect((await files.get('/')).text).toBe('Hello\n');
});

test('every link leads to a page and a heading', () => {
  const anchorsOf = (page) =>
    readRepo(page)
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
  const broken = PAGES.flatMap((page) =>
    (readRepo(page).match(/(?<=\]\()[^)]+/g) ?? []).filter((link) => {
      const [file, anchor] = link.split('#');
      const target = file ? posix.join(page, '..', file) : page;
      return !existsSync(join(REPO, target)) || (anchor && !anchorsOf(target).includes(anchor));
    }),
  );
  expect(broken).toEqual([]);
});
