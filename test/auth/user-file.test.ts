import { readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeUserFile } from '../../dist/auth/users/user-file-text.js';
import { formatLine, parseUsers } from '../../dist/auth/users/user-lines.js';
import { nameProblem, rolesProblem } from '../../dist/auth/users/user-names.js';
import { hashPassword, openUserFile } from '../../dist/index.js';
import { fixture, folder } from '../support/files.js';
import { basic, capture } from '../support/http.js';
import { guarded, opened, quickHash, userFile } from '../support/users.js';

const HASH = quickHash('right');
const PASSWORD = 'pässword: 密';

test('a file written by the first release opens whole', async () => {
  const stderr = capture();
  const { get } = await guarded(await opened(fixture('users-format-1.htpasswd')));
  for (const [name, password, roles] of [
    ['admin', 'admin secret', ['ADMIN', 'USER']],
    ['Zoë 名', PASSWORD, ['équipe/a.b@c-d_e']],
    ['guest', 'none', []],
  ]) {
    expect((await get('/', basic(name, password))).json()).toMatchObject({ name, roles });
  }
  expect(stderr()).toBe('');
});

test("every scheme of Apache's htpasswd is verified, but for DES and plain text", async () => {
  const stderr = capture();
  const apache = readFileSync(fixture('apache.htpasswd'), 'utf8');
  const bcrypt = /^bcrypt:\$2y(.*)$/m.exec(apache)[1];
  const { status } = await guarded(await opened(userFile(`${apache}2a:$2a${bcrypt}\n2b:$2b${bcrypt}\n`)));
  for (const name of ['bcrypt', '2a', '2b', 'apr1', 'sha1', 'sha256', 'sha512', 'rounds']) {
    expect([await status('/', basic(name, PASSWORD)), await status('/', basic(name, 'pässword: 码'))], name).toEqual([
      200, 401,
    ]);
  }
  for (const name of ['long2-32', 'long5-32', 'long2-64', 'long5-64']) {
    expect(await status('/', basic(name, 'x'.repeat(name.slice(-2)))), name).toBe(200);
  }
  expect([await status('/', basic('des', 'secret')), await status('/', basic('plain', 'secret'))]).toEqual([401, 401]);
  expect(stderr().match(/line \d+|\d+ users have a weak hash/g)).toEqual([
    'line 7',
    'line 8',
    '9 users have a weak hash',
  ]);
  expect(stderr()).not.toContain('secret');
});

const TEXT = `# Staff\n\n  zoë : ${HASH} : A , B ,\t# on leave\npat:${HASH}`;
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each(
  Object.entries({
    'UTF-8': TEXT,
    'a byte order mark': `\ufeff${TEXT}\n`,
    CRLF: TEXT.replaceAll('\n', '\r\n'),
    CR: TEXT.replaceAll('\n', '\r'),
    NFD: TEXT.normalize('NFD'),
    'UTF-16LE': utf16(`\ufeff${TEXT}`),
    'UTF-16BE': utf16(`\ufeff${TEXT}`).swap16(),
    'UTF-16LE unmarked': utf16(TEXT),
    'UTF-16BE unmarked': utf16(TEXT).swap16(),
    'a Latin-1 comment': Buffer.concat([Buffer.from('# caf\xe9\n', 'latin1'), Buffer.from(TEXT)]),
  }),
)('reads a file with %s', async (_, content) => {
  const stderr = capture();
  const users = await opened(userFile(content));
  expect([users.find('zoë'), users.find('pat')]).toEqual([
    { hash: HASH, roles: ['A', 'B'] },
    { hash: HASH, roles: [] },
  ]);
  expect(stderr()).not.toContain('admits nobody');
});

test('a line that cannot be used admits nobody, and is reported by number', async () => {
  const stderr = capture();
  const lines = [
    `ok:${HASH}`,
    `twice:${HASH}`,
    'plain:hunter2',
    `twice:${HASH}`,
    'odd:$9$x',
    'hunter2',
    `:${HASH}`,
    `cut:${HASH.slice(0, -3)}`,
    `spaced:${HASH}:A B`,
    `extra:${HASH}:A:B`,
    `caf\xe9:${HASH}`,
  ];
  const users = await opened(userFile(Buffer.from(lines.join('\n'), 'latin1')));
  expect(lines.map((line) => line.split(':')[0]).filter((name) => users.find(name))).toEqual(['ok']);
  expect(
    stderr()
      .match(/(?<=line )\d+(?= admits nobody)/g)
      .map(Number),
  ).toEqual([3, 4, 5, 6, 7, 8, 9, 10, 11]);
  expect(stderr()).toMatch(/repeats the name on line 2.*not UTF-8/s);
  expect(stderr()).not.toContain('hunter2');
});

test('a file that is missing at start is an error', async () => {
  await expect(openUserFile('/no/such/users')).rejects.toMatchObject({
    code: 'TURNPIKE_USER_FILE',
    message: 'Cannot read the user file /no/such/users: it does not exist',
  });
});

test('changes made in place, by rename or by a moved symlink take effect, as does a file that goes and returns', async () => {
  const stderr = capture();
  const root = folder({ first: `pat:${HASH}:A\n`, second: `pat:${HASH}:D\n` });
  const [link, first, next] = ['users', 'first', 'next'].map((name) => join(root, name));
  symlinkSync('first', link);
  const { get } = await guarded(await opened(link));
  const outcome = async () => {
    const response = await get('/', basic('pat', 'right'));
    return response.status === 200 ? response.json().roles.join() : response.status;
  };
  expect(await outcome()).toBe('A');
  for (const [change, expected] of [
    [() => writeFileSync(first, `pat:${HASH}:B\n`), 'B'],
    [() => [writeFileSync(next, `pat:${HASH}:C\n`), renameSync(next, first)], 'C'],
    [() => [symlinkSync('second', next), renameSync(next, link)], 'D'],
    [() => rmSync(link), 503],
    [() => writeFileSync(link, `pat:${HASH}:E\n`), 'E'],
    [() => writeFileSync(link, ''), 401],
  ]) {
    change();
    await expect.poll(outcome).toBe(expected);
  }
  expect(stderr().match(/weak hash|Logins get 503/g)).toEqual(['weak hash', 'Logins get 503']);
});

test('a change to one user leaves the logins of others in the cache', async () => {
  capture();
  const path = userFile(`pat:${HASH}\nsam:${HASH}\n`);
  const changes = [];
  (await opened(path)).subscribe((names) => changes.push(names));
  writeFileSync(path, `# Edited\npat:${HASH}\nsam:${HASH}:A\nnew:${HASH}\n`);
  await expect.poll(() => changes.at(-1)).toEqual(['sam']);
});

test('100,000 users load', { tags: 'slow' }, async () => {
  capture();
  const users = await opened(
    userFile(Array.from({ length: 100_000 }, (_, index) => `user${index}:${HASH}:R${index}\n`).join('')),
  );
  expect(users.find('user99999').roles).toEqual(['R99999']);
});

test('any bytes parse without a throw, admit nobody, and are written back as they were', async () => {
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 6 }),
    fc.constantFrom(':', '\n', '\r', '#', '😀', '\ufeff', '{SHA}').map((text) => Buffer.from(text)),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(piece, { maxLength: 20 }), async (pieces) => {
      const joined = Buffer.concat(pieces);
      const bytes = joined.subarray(0, joined.length & ~1);
      const { lines, encode } = decodeUserFile(bytes);
      expect((await parseUsers(lines)).users.size).toBe(0);
      expect(encode(lines)).toEqual(bytes);
    }),
    { numRuns: 3000 },
  );
});

test('every name and role that the command accepts is read back as it was written', async () => {
  const word = fc
    .string({
      unit: fc.oneof(
        fc.constantFrom(...' #:,\n\t\ufeff\u00a0a'),
        fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
      ),
      maxLength: 4,
    })
    .map((text) => text.normalize('NFC'));
  await fc.assert(
    fc.asyncProperty(word, fc.array(word, { maxLength: 1 }), async (name, roles) => {
      if (nameProblem(name) || rolesProblem(roles)) return;
      const { lines } = decodeUserFile(Buffer.from(`${formatLine({ name, hash: HASH, roles, comment: '' })}\n`));
      expect([...(await parseUsers(lines)).users]).toEqual([[name, { hash: HASH, roles }]]);
    }),
    { numRuns: 5000 },
  );
});

test('an argon2id hash that is cut short anywhere is reported', async () => {
  const hash = await hashPassword('x');
  const lines = Array.from({ length: 20 }, (_, cut) => `user${cut}:${hash.slice(0, hash.length - cut)}`);
  expect([...(await parseUsers(lines)).users.keys()]).toEqual(['user0']);
});
