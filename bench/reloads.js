// Counts the requests that fail while a cluster is reloaded under load.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { wholeNumber } from '../dist/cli/values.js';
import { request, times, untilAnswering, waitFor } from './lib/client.js';
import { CLI, freePort, start, temporaryFolder } from './lib/processes.js';

const MAX_REQUESTS_PER_CLIENT = 200_000;
const SETTING = '/proc/sys/net/ipv4/tcp_migrate_req';

const { migrate, reloads } = new Command('node bench/reloads.js')
  .option('--migrate', 'run in a network namespace of its own with tcp_migrate_req=1, and fail on any reset')
  .option('--reloads <count>', 'how many times to reload', wholeNumber(1, 500), 30)
  .parse()
  .opts();
const isMigrating = readFileSync(SETTING, 'utf8').trim() === '1';

if (migrate && !isMigrating) {
  // The setting belongs to the namespace, so the machine's own is left alone.
  const script = `ip link set lo up && echo 1 > ${SETTING} && exec "$@"`;
  const asRoot = process.getuid() === 0 ? [] : ['--map-root-user'];
  const { status } = spawnSync('unshare', ['--net', ...asRoot, 'sh', '-c', script, 'sh', ...process.argv], {
    stdio: 'inherit',
  });
  process.exit(status ?? 1);
}

const root = temporaryFolder();
writeFileSync(join(root, 'index.html'), 'hello');
const port = await freePort();
const url = `http://127.0.0.1:${port}/`;
const server = start([process.execPath, CLI, root, '-p', port, '-w', 2, '-o', 'none']);
await untilAnswering(server, url);

let isRunning = true;
async function tally(agent) {
  const counts = { sent: 0, failed: 0 };
  await times(8, async () => {
    for (let sent = 0; isRunning && sent < MAX_REQUESTS_PER_CLIENT; sent++, counts.sent++) {
      const response = await request(url, { agent }).catch(() => undefined);
      if (response?.body.toString() !== 'hello') counts.failed++;
    }
  });
  return counts;
}

const agent = new Agent({ keepAlive: true });
const tallies = Promise.all([tally(false), tally(agent)]);
for (let done = 1; done <= reloads; done++) {
  server.child.kill('SIGHUP');
  await waitFor('the reload', () => server.output.split('Reloaded').length > done);
  await sleep(300);
}
isRunning = false;
const [fresh, kept] = await tallies;
agent.destroy();
await server.stop();

console.log(`${reloads} reloads of 2 workers, tcp_migrate_req=${Number(isMigrating)}`);
console.log(`fresh connections: ${fresh.failed} failed of ${fresh.sent}`);
console.log(`keep-alive requests: ${kept.failed} failed of ${kept.sent}`);
if (kept.failed > 0 || (isMigrating && fresh.failed > 0)) process.exitCode = 1;
