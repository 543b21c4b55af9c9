// Real proxies from Debian's packages, each a child on loopback that ends with its test.
import { expect } from 'vitest';
import { folder } from './files.js';
import { clientFor, connect, freePort } from './http.js';
import { launch } from './processes.js';

/** @param lines What stands in the `listen` section, after its address. */
export async function launchHaproxy(lines) {
  const port = await freePort();
  const timeouts = ['connect 5s', 'check 10s', 'client 60s', 'server 60s'].map((timeout) => `timeout ${timeout}`);
  const config = ['defaults', 'mode http', ...timeouts, 'listen site', `bind 127.0.0.1:${port}`, ...lines];
  const program = launch('haproxy', ['-db', '-f', 'config'], { cwd: folder({ config: `${config.join('\n')}\n` }) });
  await expect.poll(() => connect(port).then(({ socket }) => socket.destroy())).toBeTruthy();
  return Object.assign(program, clientFor(`http://127.0.0.1:${port}`));
}
