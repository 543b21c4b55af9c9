import { chmodSync, existsSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { basic, times } from '../support/http.js';
import { CLI, launch, turnpike } from '../support/processes.js';
import { guarded, opened, quickHash, userFile } from '../support/users.js';

const HASH = quickHash('right');
const user = (file, args, input) =>
  turnpike(['user', ...args, '--file', file, ...(input === undefined ? [] : ['--password-stdin'])], { input });

test('add, passwd, roles, list and remove', async () => {
  const file = join(folder(), 'users');
  expect((await user(file, ['add', 'zoë'.normalize('NFD'), '--roles', 'A, B'], ' pass:word \n')).code).toBe(0);
  await user(file, ['add', 'pat'], 'old');
  await user(file, ['passwd', 'pat'], 'new\r\n');
  await user(file, ['roles', 'pat', '--roles', 'C']);
  expect((await user(file, ['list'])).stdout).toBe('zoë\tA,B\npat\tC\n');
  const { status } = await guarded(await opened(file));
  const logins = [basic('zoë', ' pass:word '), basic('pat', 'new'), basic('pat', 'old')];
  expect(await Promise.all(logins.map((headers) => status('/', headers)))).toEqual([200, 200, 401]);
  await user(file, ['remove', 'zoë']);
  await user(file, ['roles', 'pat', '--roles', '']);
  expect(readFileSync(file, 'utf8')).toMatch(/^pat:\$argon2id\$v=19\$m=19456,t=2,p=1\$[^:]+\n$/);
  expect([statSync(file).mode & 0o777, readdirSync(dirname(file))]).toEqual([0o600, ['users']]);
});

test.each(['utf8', 'utf16le', 'latin1'])(
  'a %s file keeps its form, mode, symlink, comments and other lines',
  async (encoding) => {
    const start = `${encoding === 'latin1' ? '' : '\ufeff'}# café\r\n\r\n broken line \r\n`;
    const real = userFile(Buffer.from(`${start}pat:${HASH}:A  # on leave\r\n sam : ${HASH}`, encoding));
    chmodSync(real, 0o640);
    const link = `${real}-link`;
    symlinkSync(real, link);
    await user(link, ['roles', 'pat', '--roles', 'B']);
    await user(link, ['add', 'new'], 'x');
    expect(readFileSync(real, encoding).replace(/\$argon2id\S+/, 'HASH')).toBe(
      `${start}pat:${HASH}:B  # on leave\r\n sam : ${HASH}\r\nnew:HASH\r\n`,
    );
    expect([statSync(real).mode & 0o777, lstatSync(link).isSymbolicLink()]).toEqual([0o640, true]);
  },
);

test.each([
  [['add', 'pat'], 'x', 'already in'],
  [['add', 'a:b'], 'x', 'colon'],
  [['add', 'a\nb'], 'x', 'control character'],
  [['add', '#a'], 'x', '"#"'],
  [['add', 'a', '--roles', 'A:B'], 'x', 'roles are separated'],
  [['add', 'a'], '\n', '1 to 1024 bytes'],
  [['add', 'a'], 'two\nlines\n', 'one line'],
  [['add', 'a'], 'x'.repeat(1025), '1 to 1024 bytes'],
  [['add', 'a'], undefined, '--password-stdin'],
  [['add', 'a', 'password'], undefined, 'too many arguments'],
  [['passwd', 'nobody'], 'x', 'no user "nobody"'],
  [['remove', 'nobody'], undefined, 'no user "nobody"'],
  [['roles', 'twice', '--roles', 'A'], undefined, 'lines 2 and 3'],
])('%j is refused, and changes nothing (%#)', async (args, input, message) => {
  const content = `pat:${HASH}\ntwice:${HASH}\ntwice:${HASH}\n`;
  const file = userFile(content);
  expect(await user(file, args, input)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  expect(readFileSync(file, 'utf8')).toBe(content);
});

test('twenty concurrent adds lose nobody', { tags: 'slow' }, async () => {
  const file = join(folder(), 'users');
  const codes = await times(20, async (index) => (await user(file, ['add', `user${index}`], 'x')).code);
  expect(codes).toEqual(Array(20).fill(0));
  expect(new Set(readFileSync(file, 'utf8').match(/^user\d+/gm)).size).toBe(20);
});

test('a kill mid-write leaves the old file or the new, and the next command recovers', { tags: 'slow' }, async () => {
  const content = Array.from({ length: 100_000 }, (_, index) => `user${index}:${HASH}\n`).join('');
  const file = userFile(content);
  const writer = launch(process.execPath, [CLI, 'user', 'remove', 'user0', '--file', file]);
  const lock = join(dirname(file), '.users.lock');
  const isWriting = () => existsSync(lock) && readdirSync(lock).some((name) => statSync(join(lock, name)).size > 0);
  const watcher = setInterval(() => {
    try {
      if (isWriting()) writer.child.kill('SIGKILL');
    } catch {
      // The write ended between two looks.
    }
  }, 1);
  await writer.exited;
  clearInterval(watcher);
  expect([content, content.slice(content.indexOf('\n') + 1)].includes(readFileSync(file, 'utf8'))).toBe(true);
  expect((await user(file, ['remove', 'user1'])).code).toBe(0);
  expect(readdirSync(dirname(file))).toEqual(['users']);
});
