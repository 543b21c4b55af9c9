import { waitFor } from './client.js';
import { freePort, start, temporaryFolder } from './processes.js';

export async function startRedis() {
  const port = await freePort();
  const flags = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--repl-diskless-sync-delay', 0];
  const redis = start(['redis-server', ...flags], { cwd: temporaryFolder() });
  await waitFor('Redis', () => redis.output.includes('Ready to accept'));
  return Object.assign(redis, { port });
}
