// Real servers from Debian's packages, each a child on loopback that ends with its test.
import { chmodSync } from 'node:fs';
import { createClient } from '@redis/client';
import { expect } from 'vitest';
import { folder } from './files.js';
import { clientFor, connect } from './http.js';
import { freePort } from './ports.js';
import { launch } from './processes.js';

export async function untilListening(port) {
  await expect.poll(() => connect(port).then(({ socket }) => socket.destroy())).toBeTruthy();
  return clientFor(`http://127.0.0.1:${port}`);
}

/** @param siteFor Gives what stands in the `http` block, for a port. */
export async function startNginx(siteFor) {
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${name};`)
    .join(' ');
  const root = folder({
    'nginx.conf': `daemon off; pid pid; error_log stderr; events {} http { access_log off; ${temporary} ${siteFor(port)} }`,
  });
  chmodSync(root, 0o755);
  launch('nginx', ['-p', root, '-c', 'nginx.conf', '-e', 'stderr']);
  return untilListening(port);
}

/** @param lines What stands in the `listen` section, after its address. */
export async function startHaproxy(lines) {
  const port = await freePort();
  const timeouts = ['connect 5s', 'check 10s', 'client 60s', 'server 60s'].map((timeout) => `timeout ${timeout}`);
  const config = ['defaults', 'mode http', ...timeouts, 'listen site', `bind 127.0.0.1:${port}`, ...lines];
  const program = launch('haproxy', ['-db', '-f', 'config'], { cwd: folder({ config: `${config.join('\n')}\n` }) });
  return Object.assign(program, await untilListening(port));
}

/** HAProxy in front of clusters, with its default check against each one's admin port. */
export function startBalancer(clusters) {
  const servers = clusters.map(
    (app, index) => `server s${index} 127.0.0.1:${app.port} check port ${app.admin.port} inter 100 fall 1 rise 1`,
  );
  return startHaproxy(['balance roundrobin', 'option httpchk /readyz', ...servers]);
}

/** It keeps nothing on disk, so a restart on the same port finds it empty. `ask` sends it one command. */
export async function startRedis(password, givenPort, moreFlags = []) {
  const port = givenPort ?? (await freePort());
  const flags = ['--bind', '127.0.0.1', '--port', port, '--requirepass', password, '--save', '', ...moreFlags];
  const cwd = folder();
  const program = launch('redis-server', flags, { cwd });
  await program.until(/Ready to accept/);
  const url = `redis://:${password}@127.0.0.1:${port}`;
  async function ask(...command) {
    const client = await createClient({ url, RESP: 2, socket: { reconnectStrategy: false } }).connect();
    return client.sendCommand(command.flat().map(String)).finally(() => client.destroy());
  }
  return Object.assign(program, { port, url, cwd, ask });
}
