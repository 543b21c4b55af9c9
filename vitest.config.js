import { defineConfig } from 'vitest/config';

const project = (name, include, exclude = []) => ({ extends: true, test: { name, include, exclude } });

export default defineConfig({
  test: {
    // Tests run the compiled package as Node loads it, since workers and threads do too.
    server: { deps: { external: [/\/dist\//] } },
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 20 } },
    // Most of the time goes to waiting for timeouts and processes, not to the CPU.
    maxWorkers: 3,
    maxConcurrency: 20,
    projects: [
      project('unit', ['test/**/*.test.ts'], ['test/interop/**', 'test/package/**']),
      project('interop', ['test/interop/*.test.ts']),
      project('package', ['test/package/*.test.ts']),
    ],
  },
});
