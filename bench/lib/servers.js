import { execSync } from 'node:child_process';
import { closeSync, existsSync, openSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { nodeOf } from '../../scripts/node-release.js';
import { caddyConfig, nginxConfig } from '../peers/configs.js';
import { untilAnswering } from './client.js';
import { CLI, CORES, freePort, inBench, isOnPath, start } from './processes.js';

/** The Node that runs the servers. */
let node = process.execPath;

export const serverNode = () => node;

/** Gives its version. A workload's setting `nodeMajor` still takes another. */
export function useNode(major) {
  if (major !== undefined) node = nodeOf(major);
  return execSync(`"${node}" -p process.versions.node`, { encoding: 'utf8' }).trim();
}

const nodeFor = ({ nodeMajor }) => (nodeMajor ? nodeOf(nodeMajor) : node);
const script = (name, runtime) => (settings) => {
  const { port, root, databasePort, hasSockets, readsTrace, isTraced } = settings;
  return [
    runtime ?? nodeFor(settings),
    inBench(`peers/${name}.js`),
    JSON.stringify({ port, root, databasePort, hasSockets, readsTrace, isTraced }),
  ];
};
const packageVersion = (name) => () => `node -p "require('./node_modules/${name}/package.json').version"`;

/** From the platform's own package, since Bun's install script is not run. */
function bunBinary() {
  const scope = inBench('peers/node_modules/@oven');
  const name = existsSync(scope) && readdirSync(scope).sort()[0];
  return name ? join(scope, name, 'bin/bun') : 'bun';
}

function configured(settings, name, content) {
  writeFileSync(join(settings.folder, name), content);
  return join(settings.folder, name);
}

/** For each server: its command line, the program that it needs, and how to ask for its version. */
const SERVERS = {
  Turnpike: {
    command: ({
      port,
      workers = 1,
      output = 'none',
      metrics,
      tls,
      engine = 'uws',
      http2,
      nodeFlags = [],
      nodeMajor,
    }) => [
      ...[nodeFor({ nodeMajor }), ...nodeFlags, CLI, 'run', inBench('app.js'), '-p', port, '-w', workers, '-o', output],
      ...['--engine', engine, ...(http2 ? ['--http2'] : [])],
      ...(metrics ? ['--admin-port', 0] : []),
      ...(tls ? ['--cert', tls.cert, '--key', tls.key] : []),
    ],
  },
  'bare engine': { command: script('bare') },
  'bare node:net': { command: script('bare-net') },
  Fastify: { command: script('fastify'), version: packageVersion('fastify') },
  Hono: { command: script('hono'), version: packageVersion('hono') },
  'hyper-express': { command: script('hyper-express'), version: packageVersion('hyper-express') },
  ws: { command: script('ws'), version: () => `node -p "require('ws/package.json').version"` },
  'Socket.IO': { command: script('socket-io'), version: packageVersion('socket.io') },
  Bun: {
    command: (settings) => script('bun', bunBinary())(settings),
    needs: bunBinary,
    version: () => `"${bunBinary()}" --version`,
  },
  nginx: {
    needs: () => 'nginx',
    version: () => 'nginx -v',
    command: (settings) => [
      'nginx',
      '-e',
      'stderr',
      '-p',
      settings.folder,
      '-c',
      configured(settings, `nginx-${settings.port}`, nginxConfig(settings)),
    ],
  },
  Caddy: {
    needs: () => 'caddy',
    version: () => 'caddy version',
    command: (settings) => [
      'caddy',
      'run',
      '--adapter',
      'caddyfile',
      '--config',
      configured(settings, `caddy-${settings.port}`, caddyConfig(settings)),
    ],
  },
  JDK: {
    needs: () => 'javac',
    version: () => 'java -version',
    command: ({ port, root }) => ['java', '-Dsun.net.httpserver.nodelay=true', inBench('peers/Jdk.java'), port, root],
  },
};

export const SERVER_NAMES = Object.keys(SERVERS);

export function installPeers(all) {
  const needed = ['@fastify/otel', all ? 'socket.io' : 'fastify'];
  if (needed.every((name) => existsSync(inBench(`peers/node_modules/${name}`)))) return;
  execSync(`npm ci --ignore-scripts --${all ? 'include' : 'omit'}=dev`, {
    cwd: inBench('peers'),
    stdio: ['ignore', 2, 2],
  });
}

export const isAvailable = (name) => !SERVERS[name].needs || isOnPath(SERVERS[name].needs());

export function versionOf(name) {
  const command = SERVERS[name].version?.();
  return command && /\d+\.\d+\.\d+/.exec(execSync(`${command} 2>&1`, { cwd: inBench('peers') }))?.[0];
}

/** The settings that `bench/app.js` and the peers read. */
const APP_SETTINGS =
  'root usersFile secret cacheSize revalidateMs routes databasePort hasSockets hasHono proxyPort readsTrace'.split(' ');

/** A server with `upstream` is a proxy for that other one, on the same core. Both count towards its cost. */
export async function startServer(name, site, { isPinned = true, core = CORES.server, upstream, ...given } = {}) {
  const behind = upstream && (await startServer(upstream, site, { nodeMajor: given.nodeMajor }));
  const settings = { ...site, ...given, port: await freePort(), upstreamPort: behind?.port };
  const { folder } = settings;
  const env = {
    BENCH_SETTINGS: JSON.stringify(settings, APP_SETTINGS),
    ...(settings.isTraced && { NODE_OPTIONS: `--import ${pathToFileURL(inBench('peers/tracing.js'))}` }),
    GOMAXPROCS: '1',
    XDG_DATA_HOME: folder,
    XDG_CONFIG_HOME: folder,
    DO_NOT_TRACK: '1',
  };
  // An access log goes to a real file.
  const stdout = openSync(join(folder, `stdout-${settings.port}`), 'w');
  const program = start(SERVERS[name].command(settings), { env, stdout, core: isPinned ? core : undefined });
  closeSync(stdout);
  const url = `${settings.tls ? 'https' : 'http'}://127.0.0.1:${settings.port}`;
  await untilAnswering(program, `${url}/json`);
  const pids = [program.child.pid, ...(behind?.pids ?? [])];
  return { url, port: settings.port, pids, stop: () => program.stop().then(() => behind?.stop()) };
}
