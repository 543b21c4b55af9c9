import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:tls';
import { expect, test } from 'vitest';
import { createFileServer, createServer, json, respond } from '../../dist/index.js';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { clientFor, digestOf, listen, sha256, times } from '../support/http.js';
import { reload, run, startApp } from '../support/processes.js';

const filesOf = ({ cert, key }) => ({ cert, key });

async function handshake(port, options) {
  const socket = connect({ port, host: '127.0.0.1', rejectUnauthorized: false, ...options });
  await once(socket, 'secureConnect');
  const seen = { name: socket.getPeerCertificate().subject.CN, cipher: socket.getCipher().name };
  socket.destroy();
  return seen;
}

test('serves with a chain and an encrypted key, large bodies included', { tags: 'slow' }, async () => {
  const keys = folder();
  const root = makeCertificate(keys, 'root');
  const issuer = makeCertificate(keys, 'middle', { issuer: root, isAuthority: true });
  const leaf = makeCertificate(keys, 'localhost', { issuer, passphrase: 'open sesame' });
  const large = randomBytes(15_000_000);
  const server = createFileServer({ root: folder({ 'large.bin': large, 'cached.bin': large.subarray(0, 3_000_001) }) });
  server.get('/secure', (req) => json(req.secure));
  server.post('/echo', async (req) => respond(200, await req.bytes()));
  const { url } = await listen(server, { tls: { ...filesOf(leaf), passphrase: 'open sesame' } });
  const { get, open, post } = clientFor(url, { ca: root.pem });
  expect((await get('/secure')).json()).toBe(true);
  expect(await times(6, async () => digestOf(await open('/large.bin')))).toEqual(Array(6).fill(sha256(large)));
  expect(await digestOf(await open('/cached.bin'))).toBe(sha256(large.subarray(0, 3_000_001)));
  expect(sha256((await post('/echo', large)).bytes)).toBe(sha256(large));
});

test('the cipher list is applied', async () => {
  const tls = { ...filesOf(makeCertificate(folder(), 'localhost')), ciphers: 'ECDHE-ECDSA-AES256-GCM-SHA384' };
  const { port } = await listen(createServer(), { tls });
  expect((await handshake(port, { maxVersion: 'TLSv1.2' })).cipher).toBe(tls.ciphers);
  await expect(handshake(port, { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-GCM-SHA256' })).rejects.toThrow();
});

test('each host name gets its certificate and every route; a reload renews them, unless they are bad', {
  tags: 'cluster',
}, async () => {
  const keys = folder();
  const [main, shop, wild] = ['main.test', 'shop.test', '*.wild.test'].map((name) => makeCertificate(keys, name));
  const sni = [shop, wild].flatMap(({ name, cert, key }) => ['--sni', `${name}=${cert},${key}`]);
  const app = await startApp('', ['--cert', main.cert, '--key', main.key, ...sni]);
  const statusAt = (servername, { pem }) => clientFor(app.url, { servername, ca: pem }).status('/pid');
  expect([
    await statusAt('main.test', main),
    await statusAt('shop.test', shop),
    await statusAt('a.wild.test', wild),
  ]).toEqual([200, 200, 200]);
  expect((await handshake(app.port, { servername: 'other.test' })).name).toBe('main.test');
  expect(app.stdout).not.toMatch(/SNI|finding/);

  const renewed = makeCertificate(keys, 'shop.test');
  await reload(app);
  expect(await statusAt('shop.test', renewed)).toBe(200);

  writeFileSync(shop.key, readFileSync(main.key));
  app.child.kill('SIGHUP');
  await app.until('Reload failed');
  expect(app.stderr).toContain(`The key ${shop.key} does not match`);
  expect(await statusAt('shop.test', renewed)).toBe(200);
});

test('what is wrong with a certificate or key is named', async () => {
  const keys = folder();
  const [good, other] = ['good', 'other'].map((name) => filesOf(makeCertificate(keys, name)));
  const locked = filesOf(makeCertificate(keys, 'locked', { passphrase: 'right' }));
  const pem = readFileSync(good.cert, 'utf8');
  const saved = folder({ bom: `\ufeff${pem}`, utf16: Buffer.from(pem, 'utf16le'), cr: pem.replaceAll('\n', '\r') });
  for (const [tls, message] of [
    [{ ...good, cert: `${saved}/bom` }, 'saved with a byte order mark'],
    [{ ...good, cert: `${saved}/utf16` }, 'saved with UTF-16'],
    [{ ...good, cert: `${saved}/cr` }, 'bare CR'],
    [{ ...good, key: `${keys}/none` }, `Cannot read the key ${keys}/none: it does not exist`],
    [{ ...good, cert: keys }, `Cannot read the certificate ${keys}: it is a folder`],
    [{ ...good, key: other.key }, `The key ${other.key} does not match the certificate ${good.cert}`],
    [{ ...good, key: good.cert }, `${good.cert} is not a PEM private key`],
    [{ ...good, cert: good.key }, `${good.key} is not a PEM certificate`],
    [locked, 'no passphrase was given'],
    [{ ...locked, passphrase: 'other' }, 'the passphrase is wrong'],
    [{ ...good, ciphers: 'NONSENSE' }, 'with the ciphers "NONSENSE"'],
    [{ ...good, hosts: { 'a.test': { ...good, key: other.key } } }, 'does not match'],
  ]) {
    await expect(createServer().listen({ port: 0, tls })).rejects.toMatchObject({
      code: 'TURNPIKE_TLS',
      message: expect.stringContaining(message),
    });
  }
});

test('writing to another connection does not disturb a fast upload', { tags: 'slow' }, async () => {
  const large = randomBytes(15_000_000);
  const server = createServer();
  const polls = [];
  server.get('/poll', () => new Promise((resolve) => polls.push(resolve)));
  server.post('/upload', async (req) => {
    const chunks = [];
    let received = 0;
    for await (const chunk of req.stream()) {
      chunks.push(chunk);
      // Lets the socket fill, so that the next read is a whole one.
      for (const until = Date.now() + 5; Date.now() < until; );
      received += chunk.length;
      if (received > (31 - polls.length) * 400_000) polls.pop()?.(json(1));
    }
    return json(sha256(Buffer.concat(chunks)));
  });
  const cwd = folder({ large });
  const { url, get } = await listen(server, { tls: filesOf(makeCertificate(cwd, 'localhost')) });
  times(30, () => get('/poll').catch(() => {}));
  await expect.poll(() => polls.length).toBe(30);
  const upload = `fetch('${url}/upload', { method: 'POST', body: fs.readFileSync('large') }).then((r) => r.json()).then(console.log)`;
  const { stdout } = await run(process.execPath, ['-e', upload], {
    cwd,
    env: { NODE_EXTRA_CA_CERTS: 'localhost.crt' },
  });
  expect([stdout.trim(), polls.length < 30]).toEqual([sha256(large), true]);
});

test('a key that is given in place of its path is not repeated in the error', async () => {
  const { cert, key } = makeCertificate(folder(), 'localhost');
  const listening = createServer().listen({ port: 0, tls: { cert, key: readFileSync(key, 'utf8') } });
  await expect(listening).rejects.toMatchObject({
    message: 'tls: option "key" must be the path of a PEM file, not its content',
  });
});
