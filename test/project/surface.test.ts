import { expect, test } from 'vitest';
import { createProgram } from '../../dist/cli/program.js';
import * as library from '../../dist/index.js';
import { readRepo, typeCheck, userProject } from '../support/project.js';

/** Each public name with its declaration, and what stands before that. */
function declarations() {
  return [...readRepo('dist/index.d.ts').matchAll(/export (?:type )?\{(.*?)\} from '\.\/(.*?)\.js'/g)].flatMap(
    ([, names, module]) =>
      names.match(/(?<!\w)(?!type )\w+/g).map((name) => {
        const file = readRepo(`dist/${module}.d.ts`);
        const { 0: text, index } = new RegExp(`^export (?:declare )?\\w+ ${name}\\b.*\n(?:[ }].*\n)*`, 'm').exec(file);
        return { name, text: text.replace(/ *\/\*\*.*?\*\/\n/gs, ''), before: file.slice(0, index) };
      }),
  );
}

function flagsOf(command, path = command.name()) {
  const usage = [path, ...command.registeredArguments.map((argument) => argument.name())].join(' ');
  return [
    usage,
    ...command.options.map(({ flags }) => `  ${flags}`),
    ...command.commands.flatMap((sub) => flagsOf(sub, `${path} ${sub.name()}`)),
  ];
}

test('the exports and flags are those that were released', async () => {
  const text = declarations()
    .sort((a, b) => a.name.localeCompare(b.name, 'en'))
    .map((declaration) => declaration.text)
    .join('');
  await expect(
    `${Object.keys(library).sort().join('\n')}\n\n${text}\n${flagsOf(createProgram([])).join('\n')}\n`,
  ).toMatchFileSnapshot('surface.txt');
});

test('every export has JSDoc, and no `any`', () => {
  const faulty = declarations().filter(({ text, before }) => !before.endsWith('*/\n') || /\bany\b/.test(text));
  expect(faulty.map(({ name }) => name)).toEqual([]);
});

test('every flag is in the manual', () => {
  const manual = readRepo('docs/command.md') + readRepo('docs/authentication.md');
  expect(
    flagsOf(createProgram([]))
      .join()
      .match(/--[\w-]+/g)
      .filter((flag) => !manual.includes(flag)),
  ).toEqual([]);
});

test('parameters, attributes and the principal are typed', async () => {
  const files = ['types.mts', 'session-types.mts'];
  const root = userProject(Object.fromEntries(files.map((name) => [name, readRepo(`test/project/${name}`)])));
  expect(await typeCheck(root, files)).toMatchObject({ code: 0, stdout: '' });
});
