import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, REPO } from '../support/files.js';
import { basic, capture, sha256 } from '../support/http.js';
import { CLI, launch, run, startApp, startTurnpike } from '../support/processes.js';
import { guarded, opened } from '../support/users.js';

test('what htpasswd writes is verified', async () => {
  capture();
  const file = join(folder({ users: '' }), 'users');
  const passwords = [
    'x',
    'pass: wörd 密',
    'long '.repeat(14),
    ...[16, 31, 32, 33, 64].map((length) => 'y'.repeat(length)),
  ];
  const logins = ['B', 'm', 's', '2', '5'].flatMap((flag) =>
    passwords.map((password, index) => ({ flag, name: `${flag}${index}`, password })),
  );
  for (const { flag, name, password } of logins)
    execFileSync('htpasswd', [`-i${flag}`, file, name], { input: password, stdio: 'pipe' });
  const { status } = await guarded(await opened(file), { maxFailures: 100 });
  for (const { name, password } of logins) {
    expect([await status('/', basic(name, password)), await status('/', basic(name, `!${password}`))], name).toEqual([
      200, 401,
    ]);
  }
});

test('curl downloads and resumes a large file over HTTPS, with an RSA certificate from openssl', async () => {
  const large = randomBytes(80_000_000);
  const cwd = folder({ 'site/large.bin': large });
  const request =
    'req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', request.split(' '), { cwd, stdio: 'pipe' });
  const { url } = await startTurnpike(['site', '--cert', 'cert', '--key', 'key'], { cwd });
  for (const flags of [
    ['-r', '0-30000000'],
    ['-C', '-'],
  ]) {
    expect(
      (await run('curl', ['-fsS', '--cacert', 'cert', '-o', 'copy', ...flags, `${url}/large.bin`], { cwd })).code,
    ).toBe(0);
  }
  expect(sha256(readFileSync(join(cwd, 'copy')))).toBe(sha256(large));
});

test('curl sees the 413 for an upload that is still in progress', async () => {
  const cwd = folder({ upload: Buffer.alloc(100_000_000) });
  const { url } = await startApp("server.put('/up', async (req) => t.text(await req.text()));");
  expect((await run('curl', ['-sS', '-T', 'upload', '-w', ' %{http_code}', `${url}/up`], { cwd })).stdout).toMatch(
    /limit.* 413$/,
  );
});

test('promtool accepts the metrics', async () => {
  const app = await startApp(`server.get('/a"b\\\\c', t.fixed(200));`, ['--admin-port', '0']);
  await Promise.all(['/pid', '/none', '/a%22b%5Cc'].map((path) => app.get(path)));
  const { text } = await app.admin.get('/metrics');
  expect(text).toContain('route="/a\\"b\\\\c"');
  expect(await run('promtool', ['check', 'metrics'], { input: text })).toEqual({ code: 0, stdout: '', stderr: '' });
});

test.each([
  ['typed secret', 0],
  ['typed otherwise', 1],
])('the prompt on a terminal hides the password, and asks again (%s)', async (repeated, code) => {
  const file = join(folder(), 'users');
  const terminal = launch(
    'script',
    ['-qec', `'${process.execPath}' '${CLI}' user add pat --file '${file}'`, '/dev/null'],
    { input: null },
  );
  await terminal.until('Password: ');
  terminal.child.stdin.write('typed secret\r');
  await terminal.until('Again: ');
  terminal.child.stdin.write(`${repeated}\r`);
  expect([await terminal.exited, terminal.stdout.includes('typed')]).toEqual([code, false]);
  if (code === 0) expect(await (await guarded(await opened(file))).status('/', basic('pat', 'typed secret'))).toBe(200);
  else expect(terminal.stdout).toContain('the passwords differ');
});

test('with tcp_migrate_req, reloads reset no fresh connection', async () => {
  const { code, stdout, stderr } = await run(process.execPath, [
    join(REPO, 'bench/reloads.js'),
    '--migrate',
    '--reloads',
    '8',
  ]);
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/fresh connections: 0 failed of \d{4,}/);
});
