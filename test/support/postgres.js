import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

/** Debian keeps the server's programs off PATH. */
const DEBIAN = '/usr/lib/postgresql';
export const postgresProgram = (name) =>
  existsSync(DEBIAN) ? join(DEBIAN, readdirSync(DEBIAN).at(-1), 'bin', name) : name;

/** Starts a new, empty PostgreSQL on loopback. It refuses to run as root, so root starts it under its own user. */
export async function startPostgres(port, launcher = []) {
  const folder = mkdtempSync(join(tmpdir(), 'turnpike-postgres-'));
  const idOf = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const options = { cwd: folder, stdio: 'ignore', ...(process.getuid() === 0 && { uid: idOf('-u'), gid: idOf('-g') }) };
  if (options.uid) chownSync(folder, options.uid, options.gid);
  execFileSync(postgresProgram('initdb'), ['-D', folder, '-U', 'postgres', '-A', 'trust', '--no-sync'], options);
  const [command, ...args] = [
    ...launcher,
    postgresProgram('postgres'),
    '-D',
    folder,
    '-k',
    folder,
    '-h',
    '127.0.0.1',
    '-p',
    port,
  ];
  const child = spawn(command, args, options);
  const exited = once(child, 'exit');
  const interrupt = () => child.kill('SIGINT');
  process.once('exit', interrupt);

  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  const pool = new pg.Pool({ connectionString: url }).on('error', () => {});
  for (let attempt = 0; attempt < 300 && !(await pool.query('select 1').catch(() => false)); attempt++)
    await sleep(100);
  return {
    url,
    query: (...query) => pool.query(...query),
    async stop() {
      await pool.end();
      process.off('exit', interrupt);
      interrupt();
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
