import { defineConfig } from 'vitest/config';

/** Each of the many processes that the tests start would read these first, and none of them leaves this machine. */
const NO_EXTRA_CERTIFICATES = { NODE_EXTRA_CA_CERTS: '' };

// Each project names its engine, so a fast engine that fails to load fails its tests instead of falling back.
const project = (name, engine, include, exclude = []) => ({
  extends: true,
  test: {
    name,
    include,
    exclude,
    env: { TURNPIKE_ENGINE: engine, ...(name.startsWith('unit') && NO_EXTRA_CERTIFICATES) },
  },
});

/** The pinned uWebSockets.js has no binary for Node 26 or later. */
const hasFastEngine = Number.parseInt(process.versions.node, 10) < 26;

/** These open no HTTP connection, or test something other than how it is served. */
const ENGINE_FREE = [
  'test/{base,http,project,router}/**/*.test.ts',
  'test/auth/{file-lock,key-sets,user-file}.test.ts',
  'test/cli/{modules,user}.test.ts',
  'test/engine/upload-pace.test.ts',
  'test/filters/rate-limit.test.ts',
  'test/server/{guards,inject}.test.ts',
  'test/static/notices.test.ts',
];

/** These start many processes or threads, so each run takes the best engine that it has. CI's run on Node 26 covers the other. */
const SLOW = [
  'test/app/app.test.ts',
  'test/auth/basic.test.ts',
  'test/threads/*.test.ts',
  'test/cli/{deploy,serve,watch}.test.ts',
  'test/cluster/{admin,releases}.test.ts',
];
const RUN_ONCE = [...ENGINE_FREE, ...SLOW];

const behaviour = (engine, other) =>
  project(
    `unit-${engine}`,
    engine,
    ['test/**/*.test.ts'],
    [...RUN_ONCE, `test/engine/${other}/**`, 'test/{interop,package}/**'],
  );

export default defineConfig({
  test: {
    // Tests run the compiled package as Node loads it, since workers and threads do too.
    server: { deps: { external: [/\/dist\//] } },
    setupFiles: ['test/support/setup.ts'],
    // These end a test that hangs. They leave room for a machine that is several times slower than usual.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 20 } },
    // Most of the time goes to waiting for timeouts and processes, not to the CPU.
    maxWorkers: 6,
    // A new process for each file would take a sixth of the time.
    isolate: false,
    unstubEnvs: true,
    maxConcurrency: 20,
    projects: [
      project('unit-common', hasFastEngine ? 'uws' : 'node', RUN_ONCE),
      ...(hasFastEngine ? [behaviour('uws', 'node')] : []),
      behaviour('node', 'uws'),
      project('interop', 'uws', ['test/interop/*.test.ts']),
      project('package', 'auto', ['test/package/*.test.ts']),
    ],
  },
});
