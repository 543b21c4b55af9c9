import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseBasic } from '../../dist/auth/basic/basic-credentials.js';
import { LoginCache } from '../../dist/auth/users/login-cache.js';
import { networkOf } from '../../dist/base/addresses.js';
import { deferred } from '../../dist/base/async.js';
import { basicAuth, createFileServer, hashPassword } from '../../dist/index.js';
import { Pool } from '../../dist/threads/pool.js';
import { folder } from '../support/files.js';
import { basic, capture, head, raw, times } from '../support/http.js';
import { guarded, quickHash } from '../support/users.js';

const from = (address, headers) => ({ 'x-forwarded-for': address, ...headers });
const PAT = basic('pat', 'right');

function repository(hash = quickHash('right')) {
  const records = new Map([['pat', { hash, roles: ['USER'] }]]);
  return { records, find: vi.fn(async (name) => records.get(name)) };
}

function watchHashing() {
  const spy = vi.spyOn(Pool.prototype, 'run');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([task]) => task.hash);
}

describe('RFC 7617', () => {
  test('takes any letter case, UTF-8 under NFC, and colons in passwords', async () => {
    const users = repository();
    users.records.set('zoë', { hash: await hashPassword('a:é:'.normalize('NFD')), roles: ['A'] });
    const { get } = await guarded(users);
    for (const form of ['NFC', 'NFD']) {
      const authorization = basic('zoë'.normalize(form), 'a:é:'.normalize(form)).authorization.replace(
        'Basic',
        'bASIC ',
      );
      expect((await get('/', { authorization })).json()).toEqual({ name: 'zoë', realm: 'shop', roles: ['A'] });
    }
  });

  test('refuses what is missing, malformed or too long, without hashing', async () => {
    const { get } = await guarded(repository(), { realm: 'a "b"' });
    const hashed = watchHashing();
    const encoded = (text) => `Basic ${Buffer.from(text, 'latin1').toString('base64')}`;
    const texts = ['', ':', 'pat', 'pat:', ':right', 'pat:\xff', 'pat:right\0', `pat:${'x'.repeat(1025)}`];
    for (const authorization of [
      '',
      'Basic',
      'Basic !!!',
      `${PAT.authorization} x`,
      PAT.authorization.replace('Basic', 'Bearer'),
      ...texts.map(encoded),
    ]) {
      expect(await get('/', { authorization }), authorization).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': 'Basic realm="a \\"b\\"", charset="UTF-8"' },
      });
    }
    expect(hashed()).toEqual([]);
  });

  test('any header parses to what was encoded, or to nothing', () => {
    fc.assert(
      fc.property(
        fc.string({ unit: 'grapheme', minLength: 1 }),
        fc.string({ unit: 'grapheme', minLength: 1 }),
        fc.uint8Array(),
        (name, password, junk) => {
          if (!name.includes(':'))
            expect(parseBasic(basic(name, password).authorization)).toEqual({ name: name.normalize('NFC'), password });
          const parsed = parseBasic(`Basic ${Buffer.from(junk).toString('base64')}`);
          if (parsed) expect(Buffer.from(junk).toString().endsWith(`:${parsed.password}`)).toBe(true);
        },
      ),
    );
  });

  test('an unknown user costs the same hash and gets the same answer as a wrong password', async () => {
    const hash = await hashPassword('right');
    const { get } = await guarded(repository(hash));
    const hashed = watchHashing();
    const answers = [
      await get('/', basic('first', 'x')),
      await get('/', basic('pat', 'x')),
      await get('/', basic('nobody', 'right')),
    ];
    expect(
      new Set(answers.map(({ status, text, headers }) => JSON.stringify([status, text, { ...headers, date: 0 }]))).size,
    ).toBe(1);
    expect(answers[0].status).toBe(401);
    expect(hashed().map((tried) => [tried.split('$')[3], tried.length])).toEqual(
      Array(3).fill(['m=19456,t=2,p=1', hash.length]),
    );
  });
});

describe('the login cache', () => {
  test('lets concurrent logins share one hash, and then answers synchronously', async () => {
    const { status, port } = await guarded(repository(await hashPassword('right')));
    const hashed = watchHashing();
    expect(new Set(await times(100, () => status('/', PAT)))).toEqual(new Set([200]));
    const request = (...headers) => head('GET /', `Authorization: ${PAT.authorization}`, ...headers);
    expect((await raw(port, request() + request('Connection: close'))).match(/200 OK/g)).toHaveLength(2);
    expect(hashed()).toHaveLength(1);
  });

  test('is bounded, has a lifetime, and loses nothing to failures', async () => {
    const users = repository();
    users.records.set('sam', users.records.get('pat'));
    const { status } = await guarded(users, { cacheEntries: 1 });
    const lookups = () => users.find.mock.calls.filter(([name]) => name === 'pat').length;
    for (const headers of [PAT, basic('x', '1'), basic('y', '2'), PAT]) await status('/', headers);
    expect(lookups()).toBe(1);
    for (const headers of [basic('sam', 'right'), PAT]) await status('/', headers);
    expect(lookups()).toBe(2);

    const brief = await guarded(users, { cacheLifetimeMs: 50 });
    expect(await brief.status('/', PAT)).toBe(200);
    users.records.clear();
    await sleep(70);
    expect(await brief.status('/', PAT)).toBe(401);
  });

  test('keys a login by a digest that no other cache shares', () => {
    const keys = [1, 2].map(() => new LoginCache(1, 1).keyOf(PAT.authorization));
    expect(keys[0]).not.toBe(keys[1]);
    expect(Buffer.from(keys[0], 'binary')).toHaveLength(32);
  });

  test.each([
    ['removed', undefined, 401],
    ['given a new password', { hash: quickHash('new'), roles: ['USER'] }, 401],
    ['given other roles', { hash: quickHash('right'), roles: ['OTHER'] }, ['OTHER']],
  ])('notices a user who is %s, even during a check', async (_, record, expected) => {
    const users = repository();
    const original = users.records.get('pat');
    const { get, authenticator } = await guarded(users);
    const outcome = (response) => (response.status === 200 ? response.json().roles : response.status);
    await get('/', PAT);
    users.records.set('pat', record);
    authenticator.invalidate('pat');
    expect(outcome(await get('/', PAT))).toEqual(expected);

    authenticator.invalidate();
    const [asked, stale] = [deferred(), deferred()];
    users.find.mockImplementationOnce(() => asked.resolve() ?? stale.promise);
    const inFlight = get('/', PAT);
    await asked.promise;
    authenticator.invalidate('pat');
    stale.resolve(original);
    expect([outcome(await inFlight), outcome(await get('/', PAT))]).toEqual([expected, expected]);
  });

  test.each([
    () => Promise.reject(new Error('down')),
    () => JSON.parse('{'),
    () => ({ hash: quickHash('right'), roles: 'ADMIN' }),
    () => new Promise(() => {}),
  ])('gives 503 when the repository fails (%#)', { tags: 'slow' }, async (find) => {
    const stderr = capture();
    const { status } = await guarded({ find });
    expect(await status('/', PAT)).toBe(503);
    expect(stderr()).toContain('could not be checked');
    expect(stderr()).not.toMatch(/right|cGF0/);
  });
});

describe('revocation', () => {
  test('goes by the stored name when the repository ignores letter case', async () => {
    const { records } = repository();
    const find = (name) => records.has(name.toLowerCase()) && { ...records.get('pat'), name: 'pat' };
    const { get, status, authenticator } = await guarded({ find });
    expect((await get('/', basic('PAT', 'right'))).json().name).toBe('pat');
    records.clear();
    authenticator.invalidate('pat');
    expect(await status('/', basic('PAT', 'right'))).toBe(401);
  });

  test.each([
    ['other', 200],
    ['pat', 503],
  ])('of %s during every lookup gives %i', async (name, expected) => {
    capture();
    const users = repository();
    const { status, authenticator } = await guarded(users);
    users.find.mockImplementation(() => authenticator.invalidate(name) ?? users.records.get('pat'));
    expect(await status('/', PAT)).toBe(expected);
  });
});

describe('floods', () => {
  test('while the repository is down, the cache does not confirm guesses', async () => {
    capture();
    const users = repository();
    const { status } = await guarded(users, { maxFailures: 3 });
    await status('/', from('192.0.2.1', PAT));
    users.find.mockRejectedValue(new Error('down'));
    for (const guess of ['a', 'b', 'c', 'right'])
      expect(await status('/', from('192.0.2.2', basic('pat', guess)))).toBe(503);
    expect(await status('/', from('192.0.2.1', PAT))).toBe(200);
  });

  test('a client that keeps failing gets 429 for a while, and nobody else suffers', { tags: 'slow' }, async () => {
    const { get, status } = await guarded(repository(), { maxFailures: 3, failureWindowMs: 8000 });
    expect(await status('/', from('192.0.2.1', PAT))).toBe(200);
    for (const address of ['192.0.2.1', '192.0.2.2']) {
      for (const guess of ['a', 'b', 'c']) expect(await status('/', from(address, basic('pat', guess)))).toBe(401);
    }
    expect(await get('/', from('192.0.2.2', basic('pat', 'd')))).toMatchObject({
      status: 429,
      headers: { 'retry-after': expect.stringMatching(/^[1-8]$/) },
    });
    // The cache must not confirm a guess to a throttled client, though it still serves one that has logged in.
    expect(await status('/', from('192.0.2.2', PAT))).toBe(429);
    expect([await status('/', from('192.0.2.1', PAT)), await status('/', from('192.0.2.3', PAT))]).toEqual([200, 200]);
    await expect.poll(() => status('/', from('192.0.2.2', PAT))).toBe(200);
  });

  test('a throttled address keeps a cached login only if it was seen to use it', async () => {
    const { status } = await guarded(repository(), { maxFailures: 2 });
    const fail = (address) => status('/', from(address, basic('sam', 'guess')));
    const addresses = ['192.0.2.1', '192.0.2.2', '192.0.2.3'];
    const [first, unseen, seen] = addresses;
    for (const address of [first, unseen]) expect(await status('/', from(address, PAT))).toBe(200);
    await fail('192.0.2.9');
    expect(await status('/', from(seen, PAT))).toBe(200);
    for (const address of [...addresses, ...addresses]) await fail(address);
    expect(await Promise.all(addresses.map((address) => status('/', from(address, PAT))))).toEqual([200, 429, 200]);
  });

  test('one client cannot fill the queue, and a first login from another gets through', { tags: 'slow' }, async () => {
    const { status } = await guarded(repository(await hashPassword('right')));
    const hashed = watchHashing();
    const flood = times(400, (index) => status('/', from('192.0.2.1', basic('pat', `guess ${index}`))));
    expect([await status('/', from('192.0.2.2', PAT)), await status('/open', from('192.0.2.1'))]).toEqual([200, 200]);
    expect(new Set(await flood)).toEqual(new Set([401, 429]));
    expect(hashed().length).toBeLessThan(100);
  });

  test('many good logins from one address all pass', { tags: 'slow' }, async () => {
    const { status } = await guarded({ find: () => ({ hash: quickHash('right'), roles: [] }) });
    expect(new Set(await times(300, (index) => status('/', basic(`user${index}`, 'right'))))).toEqual(new Set([200]));
  });

  test('a full queue is 503', async () => {
    const { server } = await guarded(repository());
    const attempt = (index) =>
      server.inject({ url: '/', headers: basic('pat', `${index}`), remoteAddress: `2001:db8:${index}::1` });
    const statuses = await times(600, async (index) => (await attempt(index)).status);
    expect(new Set(statuses)).toEqual(new Set([401, 503]));
  });

  test('an IPv6 client is its /64', () => {
    expect(new Set(['2001:db8::1', '2001:DB8:0:0:1:2:3:4', '2001:0db8::'].map(networkOf)).size).toBe(1);
    expect(networkOf('2001:db8:0:1::1')).not.toBe(networkOf('2001:db8::1:0:0:1'));
  });
});

test('guarded files and listings are private', async () => {
  const authenticator = basicAuth({ users: repository() });
  const server = createFileServer({
    root: folder({ 'a.txt': 'a' }),
    listing: true,
    authenticator,
    cacheControl: 'public, max-age=5, s-maxage=9',
  });
  const cacheControl = async (url, headers) =>
    (await server.inject({ url, headers: { ...PAT, ...headers } })).headers.get('cache-control');
  for (const headers of [{}, { range: 'bytes=0-0' }, { 'if-none-match': '*' }])
    expect(await cacheControl('/a.txt', headers)).toBe('private, max-age=5');
  expect(await cacheControl('/')).toBe('private, no-cache');
});
