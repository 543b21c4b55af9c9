// A real pebble on loopback, with a DNS server of its own. Turnpike reaches it through a front, in which a test can
// count requests, play an outage, or add what this pebble lacks.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { dirname, join } from 'node:path';
import { connect } from 'node:tls';
import { expect, onTestFinished } from 'vitest';
import { Store } from '../../dist/acme/store.js';
import { makeCertificate } from './certificates.js';
import { folder, writeFiles } from './files.js';
import { clientFor } from './http.js';
import { freePort } from './ports.js';
import { appSource, CLI, launch, serving } from './processes.js';

export const problem = (status, kind, detail, headers = {}) => ({
  status,
  headers: { 'content-type': 'application/problem+json', ...headers },
  text: JSON.stringify({ type: `urn:ietf:params:acme:error:${kind}`, detail }),
});

async function startDns() {
  const [port, adminPort] = [await freePort(), await freePort()];
  const off = ['-http01', '-https01', '-tlsalpn01', '-defaultIPv4', '-defaultIPv6'].flatMap((flag) => [flag, '']);
  launch('pebble-challtestsrv', ['-dns01', `127.0.0.1:${port}`, '-management', `127.0.0.1:${adminPort}`, ...off]);
  const admin = clientFor(`http://127.0.0.1:${adminPort}`);
  const add = async (host) => (await admin.post('/add-a', JSON.stringify({ host, addresses: ['127.0.0.1'] }))).status;
  await expect.poll(() => add('shop.test')).toBe(200);
  return { port, add };
}

/** Only `shop.test`, and what is given to `addName`, resolves. Challenges are fetched from `httpPort`. */
export async function startAuthority({ env, ...settings } = {}) {
  const root = folder();
  const own = makeCertificate(root, 'authority.test');
  const dns = await startDns();
  const [port, adminPort, httpPort] = [await freePort(), await freePort(), await freePort()];
  const config = {
    listenAddress: `127.0.0.1:${port}`,
    managementListenAddress: `127.0.0.1:${adminPort}`,
    certificate: own.cert,
    privateKey: own.key,
    httpPort,
    certificateValidityPeriod: 90 * 86_400,
    ...settings,
  };
  writeFiles(root, { 'pebble.json': JSON.stringify({ pebble: config }) });
  launch('pebble', ['-strict', '-config', join(root, 'pebble.json'), '-dnsserver', `127.0.0.1:${dns.port}`], {
    env: { PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '0', ...env },
  });
  const [pebble, admin] = [port, adminPort].map((each) =>
    clientFor(`https://127.0.0.1:${each}`, { ca: own.pem, servername: own.name }),
  );
  await expect.poll(() => Promise.all([pebble.status('/dir'), admin.status('/roots/0')])).toEqual([200, 200]);

  const front = createServer({ cert: own.pem, key: readFileSync(own.key) }, async (req, res) => {
    try {
      const body = Buffer.concat(await req.toArray());
      const payload = body.length > 0 ? Buffer.from(JSON.parse(body).payload, 'base64url').toString() : '';
      const request = { path: req.url, payload: payload && JSON.parse(payload) };
      authority.requests.push(request);
      const pass = () => pebble.request(req.url, { method: req.method, headers: req.headers, body });
      const answer = (await authority.intercept(request, pass)) ?? (await pass());
      request.answer = answer;
      const { 'content-length': _, ...headers } = answer.headers ?? {};
      res.writeHead(answer.status, headers).end(answer.text);
    } catch {
      res.destroy();
    }
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => front.close().closeAllConnections());
  const url = `https://127.0.0.1:${front.address().port}`;
  const authority = {
    url,
    directoryUrl: `${url}/dir`,
    httpPort,
    caFile: own.cert,
    root: (await admin.get('/roots/0')).text,
    addName: dns.add,
    requests: [],
    /** It may answer in pebble's place, wait, or throw to cut the connection. */
    intercept: () => undefined,
    orders: () => authority.requests.filter(({ path }) => path === '/order-plz').map(({ payload }) => payload),
    accounts: () => authority.requests.filter(({ path, answer }) => path === '/sign-me-up' && answer?.status === 201),
  };
  return authority;
}

/** A store, and a way to start Turnpike with it. */
export function siteAt(authority, storage = folder()) {
  const store = new Store(storage, authority.directoryUrl);
  const app = join(folder({ 'app.mjs': appSource(ECHO) }), 'app.mjs');
  const fileOf = (name = 'shop.test') => store.folderOf(name).certificateFile;

  function spawn({ names = 'shop.test', what = ['run', app], flags = [], plainPort = authority.httpPort, env } = {}) {
    const acme = ['--acme', names, '--acme-directory', authority.directoryUrl];
    const ports = ['-p', '0', '--redirect-port', String(plainPort), '--admin-port', '0'];
    return launch(process.execPath, [CLI, ...what, '-w', '1', '-o', 'none', ...acme, ...ports, ...flags], {
      env: { NODE_EXTRA_CA_CERTS: authority.caFile, STATE_DIRECTORY: storage, ...env },
    });
  }

  return {
    storage,
    store,
    app,
    fileOf,
    spawn,
    start: (options) => serving(spawn(options)),
    failuresFile: store.folderOf('shop.test').failuresFile,
    /** Stores a certificate that is valid between these days from now. */
    seed(days, name = 'shop.test') {
      const made = makeCertificate(folder(), name, { days });
      writeFiles(dirname(fileOf(name)), { 'certificate.pem': made.pem + readFileSync(made.key) });
      return made;
    },
  };
}

const ECHO = `server.websocket('/echo', () => ({ message: (socket, text) => void socket.send(text) }));`;

/** The certificate that a new connection gets. It is verified if `ca` is given. */
export async function servedCertificate({ port }, servername, ca) {
  const socket = connect({ host: '127.0.0.1', port, servername, ca, rejectUnauthorized: ca !== undefined });
  await once(socket, 'secureConnect');
  const certificate = socket.getPeerX509Certificate();
  socket.destroy();
  return certificate;
}

export async function stop(program, signal = 'SIGTERM') {
  program.child.kill(signal);
  return program.exited;
}
