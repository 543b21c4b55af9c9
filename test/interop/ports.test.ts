import { expect, test } from 'vitest';
import { ALL_ENGINES } from '../support/engines.js';
import { folder } from '../support/files.js';
import { appSource, CLI, launch } from '../support/processes.js';

/** Before its worker listens, the application takes every port that the system will hand out. */
const GREEDY_APP = appSource(`
  const net = await import('node:net');
  const takeOne = () => new Promise((resolve) =>
    net.createServer().on('error', () => resolve(false)).listen(0, '127.0.0.1', () => resolve(true)));
  let taken = 0;
  while (await takeOne()) taken++;
  console.log('took', String(taken));`);

/** The network namespace is the test's own, and has only 16 ports to hand out. */
const FEW_PORTS = 'ip link set lo up && echo 40000 40015 > /proc/sys/net/ipv4/ip_local_port_range && exec "$@"';

test.each(ALL_ENGINES)('the port that a cluster was given for port 0 goes to nobody else, on %s', async (engine) => {
  const command = [process.execPath, CLI, 'run', 'app.mjs', '-p', '0', '-w', '1', '--engine', engine];
  const app = launch('unshare', ['--map-root-user', '--net', 'sh', '-c', FEW_PORTS, 'sh', ...command], {
    cwd: folder({ 'app.mjs': GREEDY_APP }),
  });
  await app.until(/^URL http:\/\/127\.0\.0\.1:400\d\d/m);
  expect(Number((await app.until(/took (\d+)\n/))[1])).toBeGreaterThan(8);
});
