import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { folder, REPO } from './files.js';
import { run } from './processes.js';

export const readRepo = (path) => readFileSync(join(REPO, path), 'utf8');

export const filesIn = (path, extension) =>
  readdirSync(join(REPO, path), { recursive: true })
    .filter((name) => name.endsWith(extension))
    .map((name) => `${path}/${name}`)
    .sort();

export const codeBlocks = (page, languages) =>
  [...readRepo(page).matchAll(/^```(\w*)\n(.*?)^```/gms)]
    .filter(([, language]) => languages.includes(language))
    .map(([, , code]) => code);

/** A user's folder, in which `turnpike-server` is this checkout. */
export function userProject(files) {
  const root = folder(files);
  mkdirSync(join(root, 'node_modules'));
  symlinkSync(REPO, join(root, 'node_modules/turnpike-server'));
  for (const name of ['zod', 'hono', 'pg', 'prom-client', '@types'])
    symlinkSync(join(REPO, 'node_modules', name), join(root, 'node_modules', name));
  return root;
}

export function typeCheck(cwd, files) {
  const flags = '--noEmit --strict --noUncheckedIndexedAccess --module nodenext --target es2023 --lib es2023'.split(
    ' ',
  );
  return run(process.execPath, [join(REPO, 'node_modules/typescript/bin/tsc'), ...flags, ...files], { cwd });
}
