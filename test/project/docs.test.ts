import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { REPO } from '../support/files.js';
import { codeBlocks, filesIn, namedFiles, readRepo, typeCheck, userProject } from '../support/project.js';

const PAGES = ['README.md', 'CONTRIBUTING.md', ...filesIn('docs', '.md')];

test('every example compiles', async () => {
  const examples = PAGES.flatMap((page) =>
    codeBlocks(page, ['ts', 'js'])
      // Its types take seconds to load, so test/interop/logins.test.ts compiles this one.
      .filter((code) => !code.includes("from 'better-auth'"))
      .map((code, index) => [`${page.replace('/', '-')}-${index}.mts`, code]),
  );
  expect(examples.length).toBeGreaterThan(5);
  const root = userProject({
    ...namedFiles('docs/routing.md'),
    ...namedFiles('docs/tutorial.md'),
    ...Object.fromEntries(examples),
  });
  expect(
    await typeCheck(
      root,
      examples.map(([name]) => name),
    ),
  ).toMatchObject({ code: 0, stdout: '' });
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
    (readRepo(page).match(/(?<=\]\()(?!https:)[^)]+/g) ?? []).filter((link) => {
      const [file, anchor] = link.split('#');
      const target = file ? posix.join(page, '..', file) : page;
      return !existsSync(join(REPO, target)) || (anchor && !anchorsOf(target).includes(anchor));
    }),
  );
  expect(broken).toEqual([]);
});
