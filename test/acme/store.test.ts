import { chmodSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { unlessClaimed } from '../../dist/acme/private-files.js';
import { Store } from '../../dist/acme/store.js';
import { pemOfKey } from '../../dist/acme/x509.js';
import { deferred } from '../../dist/base/async.js';
import { makeCertificate } from '../support/certificates.js';
import { fixture, folder } from '../support/files.js';
import { capture, times } from '../support/http.js';

const { directoryUrl, files } = JSON.parse(readFileSync(fixture('acme-store-1.json'), 'utf8'));
const stored = (ending) => Object.entries(files).find(([path]) => path.endsWith(ending))[1];
const PEM = stored('certificate.pem');
const [CHAIN, KEY] = PEM.split(/(?=-----BEGIN PRIVATE)/);

function folderHolding(content) {
  const shop = new Store(folder(files), directoryUrl).folderOf('shop.test');
  writeFileSync(shop.certificateFile, content);
  return shop;
}

test('a store of format 1 opens, for its own authority only', async () => {
  const storage = folder(files);
  const store = new Store(storage, directoryUrl);
  expect(await store.folderOf('shop.test').readCertificate()).toEqual({
    pem: PEM,
    notBefore: Date.parse('2026-12-21T04:18:27Z'),
    notAfter: Date.parse('2027-03-21T04:18:26Z'),
    // The key identifier and the serial number, as OpenSSL prints them.
    renewalId: ['C779563E34FD0CB13F642743889723BAA1D819E4', '6A5EA245CBFCD10C']
      .map((hex) => Buffer.from(hex, 'hex').toString('base64url'))
      .join('.'),
  });
  expect(await store.folderOf('lost.test').readFailures()).toMatchObject({
    count: 1,
    retryAt: Date.parse('2026-12-21T04:19:27.373Z'),
  });
  expect(pemOfKey(await store.accountKey())).toBe(stored('account.pem'));
  expect(store.challenges).toBe(join(storage, 'acme-format-1/challenges'));

  const other = new Store(storage, `${directoryUrl}/staging`);
  expect(await other.folderOf('shop.test').readCertificate()).toBeUndefined();
  expect(pemOfKey(await other.accountKey())).not.toBe(stored('account.pem'));
});

test('a store that has lost its modes is made private again', async () => {
  const store = new Store(folder(files), directoryUrl);
  chmodSync(store.root, 0o755);
  await store.makePrivate();
  expect(statSync(store.root).mode & 0o777).toBe(0o700);
});

test.each([
  ['a byte order mark and CRLF', `\ufeff${PEM.replaceAll('\n', '\r\n')}`],
  ['its key first', KEY + CHAIN],
])('a certificate that was saved with %s is put into the form that workers read', async (_, content) => {
  const shop = folderHolding(content);
  expect((await shop.readCertificate()).pem).toBe(PEM);
  expect(readFileSync(shop.certificateFile, 'utf8')).toBe(PEM);
});

test.each([
  ['it holds no key', () => CHAIN],
  ['it holds no certificate', () => KEY],
  ['it is for another key', () => CHAIN + stored('account.pem')],
  ['it is for another name', () => makeCertificate(folder(), 'other.test').pem + KEY],
  ['a certificate in it cannot be read', () => CHAIN.replace(/.+\n(?=-----END CERTIFICATE-----\n$)/, '') + KEY],
  ['it holds no key', () => Buffer.from(`\ufeff${PEM}`, 'utf16le')],
])('a certificate is reported and kept aside if %s', async (problem, make) => {
  const written = capture();
  const content = Buffer.from(make());
  const shop = folderHolding(content);
  expect(await shop.readCertificate()).toBeUndefined();
  expect(readFileSync(`${shop.certificateFile}.damaged`)).toEqual(content);
  await expect.poll(written).toContain(`is damaged, and will be replaced: ${problem}`);
});

test('machines that start together agree on one account key', async () => {
  const storage = folder();
  const keys = await times(6, () => new Store(storage, directoryUrl).accountKey());
  expect(new Set(keys.map(pemOfKey)).size).toBe(1);
});

test('a token cannot name a file outside its folder', async () => {
  const storage = folder();
  await expect(new Store(storage, directoryUrl).whileAnswering('../../x', 'answer', async () => {})).rejects.toThrow(
    'malformed token',
  );
  expect(readdirSync(storage)).toEqual([]);
});

test("a claim keeps others out until it ends, and a killed process's claim goes stale", async () => {
  const claims = folder({ killed: '' });
  const longAgo = new Date(Date.now() - 60_000);
  utimesSync(join(claims, 'killed'), longAgo, longAgo);
  const [begun, finish] = [deferred(), deferred()];
  const first = unlessClaimed(claims, () => {
    begun.resolve();
    return finish.promise;
  });
  await begun.promise;
  let runs = 0;
  const contend = () => unlessClaimed(claims, async () => void runs++);
  await times(4, contend);
  expect(runs).toBe(0);
  finish.resolve();
  await first;
  await contend();
  expect([runs, readdirSync(claims)]).toEqual([1, []]);
});
