import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { waitFor } from './client.js';
import { freePort, start, temporaryFolder } from './processes.js';

/** `ask` sends it one command, and gives the reply as text. */
export async function startRedis() {
  const port = await freePort();
  const flags = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--repl-diskless-sync-delay', 0];
  const redis = start(['redis-server', ...flags], { cwd: temporaryFolder() });
  await waitFor('Redis', () => redis.output.includes('Ready to accept'));
  const ask = async (...command) =>
    (await promisify(execFile)('redis-cli', ['-h', '127.0.0.1', '-p', port, ...command].map(String))).stdout;
  return Object.assign(redis, { port, ask });
}
