// Joins the compiled modules into a few files. Node takes over a millisecond to load each module, which was half of
// the time that a cluster needed to start. Nothing is minified, and dependencies stay outside.
import { readFileSync } from 'node:fs';
import { build } from 'rolldown';

/** These are replaced by bundles. The compiler's other output stays for the tests of single modules, and is not published. */
const ENTRIES = [
  'index',
  'app/app',
  'app/main',
  'cli/folder-app',
  'cli/main',
  'server/in-thread/task',
  'threads/hash-task',
  // Tests and the benchmark need the very instance of these that the library uses.
  'engine/uws/load',
  'threads/pool',
];

await build({
  input: {
    ...Object.fromEntries(ENTRIES.map((name) => [name, `dist/${name}.js`])),
    // A running primary of an earlier release starts its next workers from this path.
    'cluster/worker-main': 'dist/cluster/worker/main.js',
  },
  external: (id) => /^(node:|@?[\w-]+(\/|$))/.test(id) && !id.startsWith('dist/'),
  // With the compiler's maps as input, those of the bundles lead all the way to `src/`.
  plugins: [
    {
      name: 'compiler-maps',
      load: {
        filter: { id: /\.js$/ },
        handler: (id) => ({ code: readFileSync(id, 'utf8'), map: readFileSync(`${id}.map`, 'utf8') }),
      },
    },
  ],
  platform: 'node',
  logLevel: 'warn',
  preserveEntrySignatures: 'allow-extension',
  output: {
    dir: 'dist',
    sourcemap: true,
    sourcemapExcludeSources: true,
    chunkFileNames: 'shared/[name].js',
    minifyInternalExports: false,
    // Each group takes what its files import, unless an earlier one has it. What is imported on demand stays apart.
    codeSplitting: {
      groups: [
        { name: 'base', test: /dist.base./, priority: 4 },
        { name: 'server', test: /dist.server.server\.js/, priority: 3 },
        { name: 'primary', test: /dist.cluster.*start-cluster\.js/, priority: 2 },
        { name: 'files', test: /dist.file-server\.js/, priority: 1 },
      ],
    },
  },
});
