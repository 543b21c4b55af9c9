import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { filesIn, readRepo } from '../support/project.js';

/** What each folder may import, besides itself and `base`. */
const ARROWS = {
  base: [],
  http: [],
  router: [],
  threads: [],
  bus: [],
  acme: [],
  engine: ['http'],
  filters: ['http'],
  static: ['http'],
  proxy: ['http'],
  openapi: ['http'],
  tracing: ['http'],
  live: ['bus', 'http'],
  auth: ['bus', 'http', 'threads'],
  server: ['bus', 'engine', 'filters', 'http', 'live', 'router', 'threads', 'tracing'],
  cluster: ['acme', 'bus', 'engine', 'filters', 'http', 'server'],
  surface: [
    'acme',
    'auth',
    'cluster',
    'engine',
    'filters',
    'http',
    'live',
    'openapi',
    'proxy',
    'server',
    'static',
    'threads',
  ],
  cli: ['auth', 'cluster', 'engine', 'filters', 'http', 'proxy', 'router', 'server', 'static', 'surface', 'threads'],
};

const sources = filesIn('src', '.ts').map((path) => ({ path, text: readRepo(path) }));
const folderOf = (path) => (path.split('/').length === 2 ? 'surface' : path.split('/')[1]);
const importsOf = ({ path, text }) =>
  [...text.matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, target]) => posix.join(path, '..', target));

test('imports follow the arrows, and the bundled application uses the public surface alone', () => {
  const imports = sources.flatMap((source) => importsOf(source).map((target) => [source.path, target]));
  const strays = imports.filter(([path, target]) => {
    const [from, to] = [folderOf(path), folderOf(target)];
    return from === 'app' ? to !== 'app' && target !== 'src/index.js' : ![from, 'base', ...ARROWS[from]].includes(to);
  });
  expect(imports.length).toBeGreaterThan(100);
  expect(strays).toEqual([]);
});

test('only the engine folder knows either engine', () => {
  const users = sources.filter((source) => importsOf(source).some((target) => /engine\/(uws|node)\//.test(target)));
  expect([...new Set(users.map(({ path }) => folderOf(path)))]).toEqual(['engine']);
});

/** An import, as an arrow between two entries of the deepest folder that holds both files. */
function arrowBetween(from, to) {
  const [left, right] = [from.replace(/ts$/, 'js'), to].map((path) => path.split('/'));
  const depth = left.findIndex((name, index) => name !== right[index]) + 1;
  return [left, right].map((names) => names.slice(0, depth).join('/'));
}

test('no file or folder imports itself by way of others, types included', () => {
  let arrows = sources.flatMap((source) => importsOf(source).map((target) => arrowBetween(source.path, target)));
  for (let count = Infinity; arrows.length < count; ) {
    count = arrows.length;
    const [starts, ends] = [0, 1].map((side) => new Set(arrows.map((arrow) => arrow[side])));
    arrows = arrows.filter(([from, to]) => ends.has(from) && starts.has(to));
  }
  expect([...new Set(arrows.map((arrow) => arrow.join(' → ')))]).toEqual([]);
});

test('every exported value is used', () => {
  const everything = [
    ...sources.map(({ text }) => text),
    ...[...filesIn('test', '.ts'), 'bench/main.js'].map(readRepo),
  ];
  const names = sources.flatMap(
    ({ text }) => text.match(/(?<=^export (?:async )?(?:function|const|class) )\w+/gm) ?? [],
  );
  expect(
    names.filter((name) => everything.filter((text) => new RegExp(`\\b${name}\\b`).test(text)).length < 2),
  ).toEqual([]);
});
