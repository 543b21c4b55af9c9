import { execFileSync, spawn } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { onTestFinished, vi } from 'vitest';
import { folder, REPO } from './files.js';
import { clientFor } from './http.js';

export const CLI = join(REPO, 'dist/cli/main.js');
export const LIBRARY = pathToFileURL(join(REPO, 'dist/index.js')).href;

export function isAlive(pid) {
  try {
    return !execFileSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' }).includes('Z');
  } catch {
    return false;
  }
}

export function childrenOf(pid) {
  const rows = execFileSync('ps', ['-A', '-o', 'pid=,ppid='], { encoding: 'utf8' }).trim().split('\n');
  return rows
    .map((row) => row.trim().split(/\s+/).map(Number))
    .flatMap(([child, parent]) => (parent === pid ? child : []));
}

/** Starts a program in a process group of its own, which is ended with the test. */
export function launch(command, args, { input, env, finished = onTestFinished, ...options } = {}) {
  const child = spawn(command, args, { detached: true, env: { ...process.env, ...env }, ...options });
  const program = {
    child,
    pid: child.pid,
    stdout: '',
    stderr: '',
    isOver: false,
    exited: new Promise((resolve, reject) => {
      child.on('error', reject).on('close', (code, signal) => {
        program.isOver = true;
        resolve(code ?? signal);
      });
    }),
    workers: () => childrenOf(child.pid),
    until: (pattern) =>
      vi.waitUntil(
        () => {
          const match = (program.stdout + program.stderr).match(pattern);
          if (!match && program.isOver) throw new Error(`It ended first:\n${program.stdout}${program.stderr}`);
          return match;
        },
        { timeout: 240_000, interval: 10 },
      ),
  };
  for (const name of ['stdout', 'stderr']) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      program[name] += text;
    });
  }
  child.stdin?.on('error', () => {});
  if (input !== null) child.stdin?.end(input);
  finished(() => {
    try {
      if (!program.isOver) process.kill(-child.pid, 'SIGKILL');
    } catch {
      // It ended just now.
    }
  });
  return program;
}

export async function run(command, args, options) {
  const program = launch(command, args, options);
  return { code: await program.exited, stdout: program.stdout, stderr: program.stderr };
}

export const turnpike = (args, options) => run(process.execPath, [CLI, ...args], options);

/** Waits for the banner, and adds a client for the URL in it. */
export async function serving(program) {
  const [, url] = await program.until(/(?:^URL |"url":")(https?:\/\/[^/]+)/m);
  const adminUrl = /^Admin (http:\/\/[^/]+)/m.exec(program.stdout + program.stderr)?.[1];
  return Object.assign(program, clientFor(url), { admin: adminUrl && clientFor(adminUrl) });
}

/** Sends SIGHUP, and waits until the cluster says that this reload is done. */
export async function reload(program) {
  const done = (program.stdout + program.stderr).split('Reloaded').length - 1;
  program.child.kill('SIGHUP');
  await program.until(new RegExp(`(?:Reloaded.*?){${done + 1}}`, 's'));
}

export const startTurnpike = (args, options) => serving(launch(process.execPath, [CLI, ...args, '-p', '0'], options));

/** An application module: `body` has `server`, the library as `t`, `sleep`, and a route `/pid`. */
export const appSource = (body = '', serverOptions = {}) => `
import { setTimeout as sleep } from 'node:timers/promises';
import * as t from '${LIBRARY}';
const server = t.createServer(${JSON.stringify(serverOptions)});
server.get('/pid', () => t.text(String(process.pid)));
${body}
export default server;
`;

export async function startApp(body, flags = [], { serverOptions, ...options } = {}) {
  const app = join(folder({ 'app.mjs': appSource(body, serverOptions) }, options.finished), 'app.mjs');
  return Object.assign(await startTurnpike(['run', app, '-w', '2', '-o', 'none', ...flags], options), { app });
}
