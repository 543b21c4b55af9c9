import { X509Certificate } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:https';
import { dirname, join, relative } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { deferred } from '../../dist/base/async.js';
import { problem, servedCertificate, siteAt, startAuthority, stop } from '../support/acme.js';
import { makeCertificate } from '../support/certificates.js';
import { ALL_ENGINES } from '../support/engines.js';
import { folder, writeFiles } from '../support/files.js';
import { clientFor } from '../support/http.js';
import { keepAsking } from '../support/load.js';
import { appSource, LIBRARY, launch, run } from '../support/processes.js';
import { openSocket } from '../support/sockets.js';

const SERVING = /Serving the new certificate for .*shop\.test/;
const MINUTE_MS = 60_000;
const DUE = [-80, 10];

const until = (condition) => vi.waitUntil(condition, { timeout: 120_000, interval: 20 });
const trusting = ({ url }, ca, servername = 'shop.test') => clientFor(url, { ca, servername });
const serialIn = (pem) => new X509Certificate(pem).serialNumber;
const failuresOf = (site) => JSON.parse(readFileSync(site.failuresFile, 'utf8'));

async function metric({ admin }, name, host = 'shop.test') {
  const pattern = new RegExp(`^turnpike_certificate_${name}\\{name="${host}"\\} (.+)`, 'm');
  return Number(pattern.exec((await admin.get('/metrics')).text)[1]);
}

async function setUp(settings) {
  const authority = await startAuthority(settings);
  return { authority, site: siteAt(authority) };
}

describe.each(ALL_ENGINES)('on %s', (engine) => {
  test('a folder gets its certificates beside --sni, a name that fails holds up none, and the store is never served', async () => {
    const { authority } = await setUp();
    await authority.addName('xn--bcher-kva.test');
    const root = folder({ 'hello.txt': 'hello' });
    const site = siteAt(authority, join(root, 'state'));
    const own = makeCertificate(folder(), 'own.test');
    const app = await site.start({
      names: 'lost.test, Shop.Test.,bücher.test',
      what: [root],
      flags: [
        '--engine',
        engine,
        '-w',
        '2',
        '--sni',
        `own.test=${own.cert},${own.key}`,
        '--acme-storage',
        site.storage,
      ],
      env: { STATE_DIRECTORY: folder() },
    });
    await Promise.all([
      app.until(SERVING),
      app.until(/Serving the new .*bcher/),
      app.until(/Cannot get .*\n(.+\n)+.*delete/),
    ]);

    const client = trusting(app, authority.root);
    expect((await client.get('/hello.txt')).text).toBe('hello');
    expect((await servedCertificate(app, 'xn--bcher-kva.test', authority.root)).subjectAltName).toBe(
      'DNS:xn--bcher-kva.test',
    );
    expect((await servedCertificate(app, 'own.test', own.pem)).serialNumber).toBe(serialIn(own.pem));
    expect(await clientFor(`http://127.0.0.1:${authority.httpPort}`).status('/hello.txt')).toBe(301);
    expect([authority.accounts().length, authority.orders().length]).toEqual([1, 3]);

    expect(app.stderr).toMatch(/Ordering a certificate for shop\.test.*Waiting for the authority to check shop\.test/s);
    expect(app.stderr).toMatch(
      /certificate for lost\.test\. The authority says: .*lost\.test.*\n.*DNS.*\n.*AAAA.*\n.*port 80.*\n.*loopback/,
    );
    const { validTo } = await servedCertificate(app, 'shop.test');
    expect(await metric(app, 'expiry_timestamp_seconds')).toBe(Date.parse(validTo) / 1000);
    expect(await metric(app, 'expiry_timestamp_seconds', 'lost.test')).toBe(0);
    expect([await metric(app, 'failures_total'), await metric(app, 'failures_total', 'lost.test')]).toEqual([0, 1]);
    const input = (await app.admin.get('/metrics')).text;
    expect(await run('promtool', ['check', 'metrics'], { input })).toMatchObject({ code: 0 });

    const stored = readdirSync(site.store.root, { recursive: true }).map((name) => join(site.store.root, name));
    expect(stored.filter((path) => path.endsWith('.pem'))).toHaveLength(4);
    for (const path of [site.store.root, ...stored]) {
      expect(statSync(path).mode & 0o077, path).toBe(0);
      expect(await client.status(`/${relative(root, path)}`), path).toBe(404);
    }
    symlinkSync(join(dirname(site.fileOf()), '../../account.pem'), join(root, 'link.pem'));
    expect(await client.status('/link.pem')).toBe(404);
    expect(readdirSync(site.store.challenges)).toEqual([]);
  });

  test('a renewal under load fails no request and closes no socket', async () => {
    const { authority, site } = await setUp({ certificateValidityPeriod: 7, env: { PEBBLE_AUTHZREUSE: '0' } });
    const [loaded, never] = [deferred(), deferred()];
    authority.intercept = ({ path }) =>
      path === '/order-plz' ? [undefined, loaded.promise, never.promise][authority.orders().length - 1] : undefined;
    const app = await site.start({ flags: ['--engine', engine] });
    await app.until(SERVING);
    const first = await servedCertificate(app, 'shop.test');
    const socket = await openSocket(app.url, '/echo', { servername: 'shop.test' });
    const agent = new Agent({ keepAlive: true, servername: 'shop.test', rejectUnauthorized: false });
    const load = keepAsking(app, '/pid', { clients: 4, agent });
    await until(() => load.count > 10);
    loaded.resolve();
    await app.until(/Serving the new.*Renewing the certificate.*Serving the new/s);
    const countAtChange = load.count;
    await until(() => load.bodies.size > 1 && load.count > countAtChange + 10);

    expect((await load.stop()).failures).toEqual([]);
    const second = await servedCertificate(app, 'shop.test');
    expect(second.publicKey.equals(first.publicKey)).toBe(false);
    expect(Date.parse(second.validFrom) - Date.parse(first.validFrom)).toBeGreaterThanOrEqual(3000);
    socket.send('still here');
    expect(await socket.received(1)).toEqual(['still here']);
    socket.terminate();
    agent.destroy();
  });
});

test('refused nonces and a hiccup are ridden out; a restart serves at once and orders nothing, though the authority is down', async () => {
  const { authority, site } = await setUp({ env: { PEBBLE_WFE_NONCEREJECT: '35' } });
  const refused = new Set();
  authority.intercept = ({ path }) => {
    // Pebble refuses by chance, and this makes sure of it.
    const step = path.split('/')[1];
    if (refused.has(step) || ['dir', 'nonce-plz'].includes(step)) return;
    refused.add(step);
    return step === 'certZ' ? problem(503, 'serverInternal', 'busy') : problem(400, 'badNonce', 'stale');
  };
  const first = await site.start({ flags: ['--acme-email', 'keeper@shop.test'] });
  await first.until(SERVING);
  const { serialNumber } = await servedCertificate(first, 'shop.test', authority.root);
  expect([...refused]).toEqual(expect.arrayContaining(['sign-me-up', 'order-plz', 'finalize-order', 'certZ']));
  expect(authority.accounts()[0].payload).toEqual({ termsOfServiceAgreed: true, contact: ['mailto:keeper@shop.test'] });
  expect(await stop(first)).toBe(0);

  authority.requests.length = 0;
  authority.intercept = () => deferred().promise;
  const second = await site.start();
  expect((await servedCertificate(second, 'shop.test', authority.root)).serialNumber).toBe(serialNumber);
  await until(() => authority.requests.length > 0);
  expect(await stop(second)).toBe(0);
  expect(authority.requests.map(({ path }) => path)).toEqual(['/dir']);
  expect(second.stderr).not.toMatch(/ERROR|WARN|Ordering/);
});

test('in an outage the old certificate serves on, and the back-off outlasts restarts and obeys Retry-After', async () => {
  const { authority, site } = await setUp();
  const old = site.seed(DUE);
  authority.intercept = () => Promise.reject();
  const first = await site.start();
  await first.until(
    /Cannot renew the certificate for shop\.test\. No answer from https:\/\/127.*\n.*can reach.*\n.*next try/,
  );
  expect(await trusting(first, old.pem).status('/pid')).toBe(200);
  expect(await metric(first, 'failures_total')).toBe(1);
  await stop(first);

  // The minute may have passed on a slow machine.
  writeFileSync(
    site.failuresFile,
    JSON.stringify({ ...failuresOf(site), retryAt: new Date(Date.now() + 60 * MINUTE_MS) }),
  );
  authority.requests.length = 0;
  authority.intercept = ({ path }) =>
    path === '/order-plz' ? problem(429, 'rateLimited', 'too many\norders', { 'retry-after': '7200' }) : undefined;
  const second = await site.start();
  await second.until(/has to wait\. No answer/);
  expect(authority.requests).toEqual([]);

  writeFileSync(site.failuresFile, JSON.stringify({ ...failuresOf(site), retryAt: new Date() }));
  await second.until(/The authority says: too many.+orders \(rateLimited\)/);
  expect(failuresOf(site).count).toBe(2);
  expect((Date.parse(failuresOf(site).retryAt) - Date.now()) / MINUTE_MS).toBeCloseTo(120, -1);

  authority.intercept = () => undefined;
  rmSync(site.failuresFile);
  await second.until(SERVING);
  expect(await trusting(second, authority.root).status('/pid')).toBe(200);
  expect(existsSync(site.failuresFile)).toBe(false);
});

test('a crash in the middle of an order counts as a failure', async () => {
  const { authority, site } = await setUp();
  authority.intercept = ({ path }) => (path === '/order-plz' ? deferred().promise : undefined);
  writeFiles(dirname(site.failuresFile), {
    'failures.json': JSON.stringify({ count: 1, retryAt: new Date(), reason: '' }),
  });
  const first = await site.start();
  await until(() => authority.orders().length === 1);
  await stop(first, 'SIGKILL');
  await (await site.start({ plainPort: 0 })).until(/has to wait\. An order was begun/);
  expect([authority.orders().length, failuresOf(site).count]).toEqual([1, 2]);
});

test('an external account binding is asked for, checked, and never shown', async () => {
  const key = Buffer.from('a secret that only this test knows').toString('base64url');
  const { authority, site } = await setUp({
    externalAccountBindingRequired: true,
    externalAccountMACKeys: { shop: key },
  });
  const attempts = [
    ['', /needs an external account binding; set TURNPIKE_ACME_EAB/],
    [`shop:${key.replace('Y', 'Z')}`, /The authority says: .*\(unauthorized\)/],
    [`shop:${key}`, SERVING],
  ];
  for (const [binding, outcome] of attempts) {
    rmSync(site.failuresFile, { force: true });
    const app = await site.start({ env: { TURNPIKE_ACME_EAB: binding } });
    await app.until(outcome);
    await stop(app);
    expect(app.stdout + app.stderr).not.toContain(key.slice(1));
  }
  expect(authority.accounts()).toHaveLength(1);
});

test('a damaged store is mended, at the start and while it runs', async () => {
  const { authority, site } = await setUp({ certificateValidityPeriod: 120 });
  site.seed([-1, 80]);
  const cut = readFileSync(site.fileOf(), 'utf8').slice(0, -100);
  const account = join(dirname(site.fileOf()), '../../account.pem');
  for (const file of [account, site.failuresFile, site.store.placeholderFile]) writeFileSync(file, '\0\0{');
  writeFileSync(site.fileOf(), cut);
  const app = await site.start();
  await app.until(SERVING);
  expect(app.stderr).toMatch(/certificate\.pem is damaged.*account\.pem is damaged/s);
  expect(readFileSync(`${site.fileOf()}.damaged`, 'utf8')).toBe(cut);

  const sound = readFileSync(site.fileOf(), 'utf8');
  rmSync(site.store.root, { recursive: true });
  await app.until(/back from memory/);
  expect(readFileSync(site.fileOf(), 'utf8')).toBe(sound);
  expect(authority.orders()).toHaveLength(1);
});

test('nothing is ordered that could not be stored', async () => {
  const { authority, site } = await setUp();
  const blocked = siteAt(authority, join(folder({ file: '' }), 'file')).spawn();
  expect(await blocked.exited).toBe(2);
  expect(blocked.stderr).toMatch(/Cannot .* in the certificate store: it is not a folder/);

  const old = site.seed(DUE);
  writeFileSync(join(dirname(site.fileOf()), 'claims'), '');
  const app = await site.start();
  await app.until(/on hold for a minute\. Cannot write/);
  expect(await trusting(app, old.pem).status('/pid')).toBe(200);
  expect(authority.requests).toEqual([]);
});

test('if the reload fails, the log and the metrics tell what is still served', async () => {
  const { authority, site } = await setUp();
  const old = site.seed(DUE);
  authority.intercept = () => writeFileSync(site.app, 'throw new Error("half deployed")');
  const app = await site.start();
  await app.until(/needs a reload, which failed.*half deployed/s);
  const { validTo } = await servedCertificate(app, 'shop.test', old.pem);
  expect(await metric(app, 'expiry_timestamp_seconds')).toBe(Date.parse(validTo) / 1000);
  expect(await metric(app, 'failures_total')).toBe(1);
});

test('machines that share the store order once, and answer for each other', async () => {
  const { authority, site } = await setUp();
  await authority.addName('second.test');
  const bothUp = deferred();
  authority.intercept = () => bothUp.promise;
  // The authority can reach only the first, which has not heard of second.test.
  const machines = await Promise.all([site.start(), site.start({ names: 'shop.test,second.test', plainPort: 0 })]);
  bothUp.resolve();
  await Promise.all([
    ...machines.map((app) => app.until(SERVING)),
    machines[1].until(/Serving the new .*second\.test/),
  ]);
  for (const app of machines)
    expect((await servedCertificate(app, 'shop.test', authority.root)).serialNumber).toBe(
      serialIn(readFileSync(site.fileOf())),
    );
  expect(
    authority
      .orders()
      .map(({ identifiers }) => identifiers[0].value)
      .sort(),
  ).toEqual(['second.test', 'shop.test']);
  expect(authority.accounts()).toHaveLength(1);
});

test('it renews when ARI says, names what it replaces, gets past a 409, and does not follow advice in circles', async () => {
  const { authority, site } = await setUp();
  const first = await site.start();
  await first.until(SERVING);
  await stop(first);
  const { stdout } = await run('openssl', [
    'x509',
    '-in',
    site.fileOf(),
    '-noout',
    '-serial',
    '-ext',
    'authorityKeyIdentifier',
  ]);
  const [serial, keyId] = [/serial=(\w+)/, /((?:\w\w:)+\w\w)/].map((pattern) =>
    pattern.exec(stdout)[1].replaceAll(':', ''),
  );
  const id = [keyId, serial.replace(/^(?=[89A-F])/, '00')]
    .map((hex) => Buffer.from(hex, 'hex').toString('base64url'))
    .join('.');

  // This pebble has no ARI, so the front stands in for it. It calls every certificate overdue.
  const suggestedWindow = { start: new Date(Date.now() - 2 * MINUTE_MS), end: new Date(Date.now() - MINUTE_MS) };
  const json = (value) => ({ status: 200, text: JSON.stringify(value) });
  authority.requests.length = 0;
  authority.intercept = async ({ path, payload }, pass) => {
    if (path === '/dir') return json({ ...(await pass()).json(), renewalInfo: `${authority.url}/advice` });
    if (path.startsWith('/advice/')) return json({ suggestedWindow, explanationURL: `${authority.url}/why` });
    if (payload.replaces) return problem(409, 'alreadyReplaced', 'an earlier order named it');
  };
  const second = await site.start({ flags: ['--acme-email', 'new@shop.test'] });
  await Promise.all([second.until(SERVING), second.until(/due for renewal at once/)]);
  expect(authority.requests[1].path).toBe(`/advice/${id}`);
  expect(authority.orders().map(({ replaces }) => replaces)).toEqual([id, undefined]);
  expect(second.stderr).toContain(`see ${authority.url}/why`);
  expect(failuresOf(site).count).toBe(1);
  expect(authority.accounts()).toEqual([]);
  const update = authority.requests.find(({ path }) => path.startsWith('/my-account/'));
  expect(update.answer.json().contact).toEqual(['mailto:new@shop.test']);
});

test('in code, challenges pass a login, --cert serves meanwhile, and the store outlives its release', async () => {
  const { authority } = await setUp();
  const home = folder();
  const site = siteAt(authority, join(home, '.local/state/turnpike'));
  const own = makeCertificate(folder(), 'shop.test', { passphrase: 'sesame' });
  const options = {
    port: 0,
    redirectPort: authority.httpPort,
    workers: 1,
    tls: { cert: own.cert, key: own.key, passphrase: 'sesame' },
    acme: { names: ['shop.test'], directoryUrl: authority.directoryUrl },
  };
  const release = folder({
    'app.mjs': appSource(`server.filter(() => t.text('Log in', 401));`),
    'main.mjs': `import { startCluster } from '${LIBRARY}';
      console.log('port', (await startCluster('app.mjs', ${JSON.stringify(options)})).address.port);`,
  });
  const looked = deferred();
  authority.intercept = () => looked.promise;
  const app = launch(process.execPath, ['main.mjs'], {
    cwd: release,
    env: { HOME: home, STATE_DIRECTORY: '', XDG_STATE_HOME: '', NODE_EXTRA_CA_CERTS: authority.caFile },
  });
  const port = Number((await app.until(/port (\d+)\n/))[1]);
  expect((await servedCertificate({ port }, 'shop.test', own.pem)).serialNumber).toBe(serialIn(own.pem));
  looked.resolve();
  await app.until(SERVING);
  const { serialNumber } = await servedCertificate({ port }, 'shop.test', authority.root);
  await stop(app);
  rmSync(release, { recursive: true });
  expect(serialIn(readFileSync(site.fileOf()))).toBe(serialNumber);
});

test('one order is enough when the answer to finalize is lost, the download is limited, and a new email is refused', async () => {
  const { authority, site } = await setUp();
  const first = await site.start();
  await first.until(SERVING);
  await stop(first);
  site.seed(DUE);
  authority.requests.length = 0;
  let downloads = 0;
  authority.intercept = async ({ path, payload }, pass) => {
    if (payload.contact) return problem(400, 'invalidContact', 'not that address');
    if (path.startsWith('/certZ/') && downloads++ === 0)
      return problem(429, 'rateLimited', 'wait', { 'retry-after': 1 });
    if (payload.csr && (await pass())) throw new Error('lost');
  };
  const second = await site.start({ flags: ['--acme-email', 'new@shop.test'] });
  await Promise.all([second.until(SERVING), second.until(/keeps its earlier email.*not that address/)]);
  expect([authority.orders().length, downloads]).toEqual([1, 2]);
});
