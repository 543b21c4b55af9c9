import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cgroupQuota } from '../../dist/base/cpus.js';
import { debugLog, log } from '../../dist/index.js';
import { folder } from '../support/files.js';
import { capture } from '../support/http.js';

test.each([
  ['0::/a/b\n', { 'a/b/cpu.max': '150000 100000\n' }, 1.5],
  ['0::/a/b\n', { 'a/b/cpu.max': 'max 100000\n', 'a/cpu.max': '200000 100000\n' }, 2],
  ['0::/\n', { 'cpu.max': 'max 100000\n' }, Infinity],
  [
    '3:memory:/x\n2:cpu,cpuacct:/host/path\n',
    { 'cpu,cpuacct/cpu.cfs_quota_us': '50000\n', 'cpu,cpuacct/cpu.cfs_period_us': '100000\n' },
    0.5,
  ],
  ['2:cpu:/\n', { 'cpu/cpu.cfs_quota_us': '-1\n', 'cpu/cpu.cfs_period_us': '100000\n' }, Infinity],
])('the CPU quota of %j', (membership, files, quota) => {
  const root = folder({ ...files, membership });
  expect(cgroupQuota(root, join(root, 'membership'))).toBe(quota);
});

test('in production the debug logger prints errors only, and the application logger everything', () => {
  const [stdout, stderr] = [capture(process.stdout), capture()];
  onTestFinished(() => vi.unstubAllEnvs());
  debugLog.info('in development');
  vi.stubEnv('NODE_ENV', 'production');
  debugLog.info('hidden');
  debugLog.warn('hidden');
  debugLog.error('debug error');
  log.info('application info');
  expect(stderr()).toMatch(/DEBUG in development\n.*ERROR debug error\n$/);
  expect(stdout()).toMatch(/^\S+ INFO application info\n$/);
});

test('text cannot forge a log entry', () => {
  const stderr = capture();
  log.warn('a\n2026 ERROR forged\x1b[2J', new Error('b\n2026 ERROR forged'));
  expect(
    stderr()
      .split('\n')
      .filter((line) => /^\S/.test(line)),
  ).toHaveLength(1);
  expect(stderr()).toContain('a\\x0a2026 ERROR forged\\x1b[2J');
});
