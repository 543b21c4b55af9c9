import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Certificates } from '../../dist/acme/certificates.js';
import { acmeSettings } from '../../dist/acme/options.js';
import { folder } from '../support/files.js';
import { freePort } from '../support/ports.js';
import { appSource, turnpike } from '../support/processes.js';

const directoryUrl = `https://127.0.0.1:${await freePort()}/dir`;
const settingsOf = (options, ownNames = []) =>
  acmeSettings({ names: ['shop.test'], directoryUrl, ...options }, ownNames);

test('names are taken as people type them', () => {
  expect(settingsOf({ names: [' Shop.Test. ', 'shop.test', 'BÜCHER.test', 'intranet'] }).names).toEqual([
    'shop.test',
    'xn--bcher-kva.test',
    'intranet',
  ]);
});

test.each([
  ...[
    'https://shop.test',
    'shop.test:443',
    'shop.test/a',
    '..',
    'a..test',
    '-a.test',
    'a_b.test',
    'a b',
    `${'a'.repeat(64)}.test`,
  ].map((name) => [{ names: [name] }, 'is not a host name']),
  [{ names: ['*.shop.test'] }, 'is a wildcard'],
  [{ names: ['127.0.0.1'] }, 'is an IP address'],
  [{ names: [] }, 'from 1 to 100'],
  [{ names: Array.from({ length: 101 }, (_, index) => `n${index}.test`) }, 'from 1 to 100'],
  [{ names: ['own.test'] }, 'a certificate of its own'],
  [{ names: 'shop.test' }, 'must be a list'],
  [{ email: 'a@shop.test,b@shop.test' }, 'one email address'],
  [{ directoryUrl: directoryUrl.replace('https', 'http') }, 'an https: URL'],
  [{ directoryUrl: directoryUrl.replace('//', '//me:secret@') }, 'no login'],
  [{ eab: { kid: 'a', key: 'not base64!' } }, /must be in base64url$/],
  [{ name: 'shop.test' }, 'unknown option'],
])('bad options %# are refused', (options, message) => {
  expect(() => settingsOf(options, ['Own.test'])).toThrow(message);
});

test('the store lies outside the working folder', () => {
  const storageWith = (env) => {
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
    return settingsOf({}).storage;
  };
  expect(storageWith({ HOME: '/home/shop', XDG_STATE_HOME: 'relative', STATE_DIRECTORY: '' })).toBe(
    '/home/shop/.local/state/turnpike',
  );
  expect(storageWith({ XDG_STATE_HOME: '/state' })).toBe('/state/turnpike');
  expect(storageWith({ STATE_DIRECTORY: '/var/lib/shop:/var/lib/other' })).toBe('/var/lib/shop');
});

test('ports 443 and 80 are implied, unless others are given', () => {
  const acme = { names: ['shop.test'], directoryUrl };
  const complete = (options) => new Certificates({ acme }).complete(options);
  expect(complete({ port: undefined })).toMatchObject({ port: 443, redirectPort: 80 });
  expect(complete({ port: 8443, redirectPort: 0 })).toMatchObject({ port: 8443, redirectPort: 0 });
  expect(() => complete({ port: 80 })).toThrow('HTTPS needs another');
});

test.each([
  [[], '', '--acme-directory needs --acme'],
  [['--acme', 'shop.test'], 'a-secret', 'TURNPIKE_ACME_EAB must have the form KID:KEY'],
  [['--acme', '*.shop.test'], '', 'acme: "*.shop.test" is a wildcard, which http-01 cannot prove; list each name'],
])('the command refuses %j', async (flags, binding, message) => {
  const cwd = folder();
  const env = { TURNPIKE_ACME_EAB: binding, STATE_DIRECTORY: join(cwd, 'state') };
  const outcome = await turnpike([...flags, '--acme-directory', directoryUrl, '-p', '0', '--redirect-port', '0'], {
    cwd,
    env,
  });
  expect(outcome).toMatchObject({ code: 1, stderr: `turnpike: ${message}\n` });
});

test('an application whose copy of Turnpike could answer no challenge is refused', { tags: 'cluster' }, async () => {
  const cwd = folder({
    'app.mjs': appSource(`delete server[Symbol.for('turnpike.host-controls.1')].answersChallenges;`),
  });
  const flags = ['--acme', 'shop.test', '--acme-directory', directoryUrl, '--acme-storage', 'state'];
  const outcome = await turnpike(['run', 'app.mjs', ...flags, '-w', '1', '-p', '0', '--redirect-port', '0'], { cwd });
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('too old for automatic certificates') });
});
