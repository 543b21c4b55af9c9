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
  engine: ['http'],
  filters: ['http'],
  static: ['http'],
  live: ['bus', 'http'],
  auth: ['bus', 'http', 'threads'],
  server: ['bus', 'engine', 'filters', 'http', 'live', 'router', 'threads'],
  cluster: ['bus', 'engine', 'filters', 'http', 'server'],
  surface: ['auth', 'cluster', 'engine', 'filters', 'http', 'live', 'server', 'static', 'threads'],
  cli: ['auth', 'cluster', 'engine', 'filters', 'http', 'router', 'server', 'static', 'surface', 'threads'],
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

test('only the engine folder touches uWebSockets.js', () => {
  const users = sources.filter((source) => importsOf(source).some((target) => /uws\/(load|native)\.js/.test(target)));
  expect([...new Set(users.map(({ path }) => folderOf(path)))]).toEqual(['engine']);
});

test('no file imports itself by way of others, types included', () => {
  const left = new Map(sources.map((source) => [source.path.replace(/ts$/, 'js'), importsOf(source)]));
  const isOnCycle = (path, targets) =>
    targets.some((target) => left.has(target)) && [...left.values()].flat().includes(path);
  for (let size = Infinity; left.size < size; ) {
    size = left.size;
    for (const [path, targets] of left) if (!isOnCycle(path, targets)) left.delete(path);
  }
  expect([...left.keys()]).toEqual([]);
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
