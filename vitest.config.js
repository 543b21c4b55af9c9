import { defineConfig } from 'vitest/config';
import { ALL_ENGINES } from './test/support/engines.ts';

const [BEST_ENGINE] = ALL_ENGINES;

/** These open no HTTP connection, or test something other than how it is served. They run on the best engine alone. */
const RUN_ONCE = [
  'test/{acme,base,bus,http,project,router,threads}/**/*.test.ts',
  'test/app/app.test.ts',
  'test/auth/{basic,file-lock,key-sets,session-start,user-file}.test.ts',
  'test/cli/*.test.ts',
  'test/cluster/{admin,releases}.test.ts',
  'test/engine/upload-pace.test.ts',
  'test/filters/rate-limit.test.ts',
  'test/live/gaps.test.ts',
  'test/{openapi/*,server/forms}.test.ts',
  'test/server/{guards,inject}.test.ts',
  'test/static/notices.test.ts',
];

/**
 * The tag `slow` is for a test that waits out a real timeout, or that relies on the pace of heavy traffic. The tag
 * `cluster` is for one that starts workers: it runs in `npm test` on the best engine, and in `test:slow` on the other.
 * So does a file with the tag `once`, whose subject lies above the engines.
 */
const tags = (skipsSecondRun) => [
  { name: 'slow', skip: false, priority: 1 },
  { name: 'cluster', skip: skipsSecondRun, priority: 2 },
  { name: 'once', skip: skipsSecondRun, priority: 2 },
];

function behaviour(suite, engine) {
  const isBest = engine === BEST_ENGINE;
  const otherFolder = `test/engine/${engine === 'uws' ? 'node' : 'uws'}/**`;
  return {
    extends: true,
    test: {
      name: `${suite}-${engine}`,
      include: ['test/**/*.test.ts'],
      exclude: ['test/{interop,package}/**', otherFolder, ...(isBest ? [] : RUN_ONCE)],
      tags: tags(isBest === (suite === 'slow')),
      // With the engine named, one that fails to load fails its tests instead of falling back.
      // Every process that a test starts would read the extra certificates first, and none leaves this machine.
      env: { TURNPIKE_ENGINE: engine, NODE_EXTRA_CA_CERTS: '' },
    },
  };
}

const inFolder = (name, engine) => ({
  extends: true,
  test: { name, include: [`test/${name}/*.test.ts`], env: { TURNPIKE_ENGINE: engine } },
});

export default defineConfig({
  test: {
    // Tests run the compiled package as Node loads it, since workers and threads do too.
    server: { deps: { external: [/\/dist\//] } },
    setupFiles: ['test/support/setup.ts'],
    reporters: ['minimal'],
    silent: 'passed-only',
    // These end a test that hangs. They leave room for a machine that is several times slower than usual.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 20 } },
    // Much of the time goes to waiting for processes and timers, not to the CPU.
    maxWorkers: 4,
    // A new process for each file would take a sixth of the time.
    isolate: false,
    unstubEnvs: true,
    maxConcurrency: 20,
    projects: [
      ...['quick', 'slow'].flatMap((suite) => ALL_ENGINES.map((name) => behaviour(suite, name))),
      inFolder('interop', BEST_ENGINE),
      inFolder('package', 'auto'),
    ],
  },
});
