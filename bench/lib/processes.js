import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export { freePort } from '../../test/support/ports.js';

export const inBench = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
export const CLI = inBench('../dist/cli/main.js');

const children = new Set();
const folders = [];

process.on('exit', () => {
  for (const child of children) child.kill('SIGTERM');
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

export function temporaryFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'turnpike-bench-')));
  return folders.at(-1);
}

export const isOnPath = (command) => spawnSync('sh', ['-c', 'command -v "$0"', command]).status === 0;

function readOrEmpty(file) {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

function allowedCores() {
  const ranges = /Cpus_allowed_list:\s*(\S+)/.exec(readOrEmpty('/proc/self/status'))?.[1].split(',') ?? [];
  return ranges.flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

const cores = isOnPath('taskset') ? allowedCores() : [];
/** Empty where processes cannot be pinned. */
export const CORES = cores.length > 1 ? { server: cores[0], load: cores.at(-1) } : {};

/** Starts a program, on one core if given. It is ended when this process ends. */
export function start([command, ...args], { core, env, stdout = 'pipe', cwd } = {}) {
  const options = { cwd, env: { ...process.env, NODE_ENV: 'production', ...env }, stdio: ['ignore', stdout, 'pipe'] };
  const child =
    core === undefined ? spawn(command, args, options) : spawn('taskset', ['-c', core, command, ...args], options);
  children.add(child);
  const program = {
    child,
    output: '',
    exited: once(child, 'close').finally(() => children.delete(child)),
    stop: () => {
      child.kill('SIGTERM');
      return program.exited;
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on('data', (chunk) => {
      program.output = (program.output + chunk).slice(-100_000);
    });
  }
  return program;
}

function entriesOf(folder) {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

const threadsOf = (pid) => entriesOf(`/proc/${pid}/task`).map((thread) => `/proc/${pid}/task/${thread}`);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export const childrenOf = (pid) =>
  threadsOf(pid).flatMap((thread) => readOrEmpty(`${thread}/children`).split(' ').filter(Boolean).map(Number));
export const treeOf = (pid) => [pid, ...childrenOf(pid).flatMap(treeOf)];
export const descriptorCount = (pid) => entriesOf(`/proc/${pid}/fd`).length;

/** The CPU time of processes and their descendants, kernel time included. 0 where there is no /proc. */
export const cpuSeconds = (pids) =>
  sum(
    pids
      .flatMap(treeOf)
      .flatMap(threadsOf)
      .map((thread) => Number(readOrEmpty(`${thread}/schedstat`).split(' ')[0])),
  ) / 1e9;

/** In MB. `VmRSS` is what is resident now, and `VmHWM` its peak. */
export const memoryOf = (pids, field = 'VmRSS') =>
  (sum(
    pids.map((pid) => Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readOrEmpty(`/proc/${pid}/status`))?.[1] ?? 0)),
  ) *
    1024) /
  1e6;
