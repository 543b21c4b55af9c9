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

/** The examples of a page that name their file in their first line. */
export const namedFiles = (page) =>
  Object.fromEntries(
    codeBlocks(page, ['ts', 'html']).flatMap((code) => {
      const [, name] = /^(?:\/\/|<!--) ([\w./]+\.(?:ts|html))\b/.exec(code) ?? [];
      return name ? [[name, code]] : [];
    }),
  );

/** What Node needs in order to run TypeScript. */
export const TYPESCRIPT_FLAGS = process.features.typescript ? [] : ['--import', 'tsx'];

const LIBRARIES = 'zod hono pg prom-client tsx @types openid-client better-auth @opentelemetry @sentry'.split(' ');

/** A user's folder, in which `turnpike-server` is this checkout. */
export function userProject(files) {
  const root = folder({ 'package.json': '{"type":"module"}', ...files });
  mkdirSync(join(root, 'node_modules'));
  symlinkSync(REPO, join(root, 'node_modules/turnpike-server'));
  for (const name of LIBRARIES) symlinkSync(join(REPO, 'node_modules', name), join(root, 'node_modules', name));
  return root;
}

export function typeCheck(cwd, files) {
  const flags =
    '--noEmit --allowImportingTsExtensions --strict --noUncheckedIndexedAccess --module nodenext --target es2023 --lib es2023'.split(
      ' ',
    );
  return run(process.execPath, [join(REPO, 'node_modules/typescript/bin/tsc'), ...flags, ...files], { cwd });
}
