import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createServer, json, text } from '../../dist/index.js';
import { capture } from '../support/http.js';

const linesOf = (...changes) =>
  changes.reduce((response, cookies) => response.with({ cookies }), text('')).headers.getAll('set-cookie');

const server = createServer();
server.get('/', (req) => json([...req.cookies]));
const received = async (cookie) => (await server.inject({ url: '/', headers: { cookie } })).json();

test('cookies add to the others, and replace only their own earlier selves', () => {
  expect(
    linesOf(
      { a: '1', b: null },
      { a: { value: '2', path: '/x', httpOnly: false, maxAgeSeconds: 5 } },
      { a: '3', '__Host-c': '' },
    ),
  ).toEqual([
    'b=; Max-Age=0; Path=/; HttpOnly; SameSite=Lax',
    'a=2; Max-Age=5; Path=/x; SameSite=Lax',
    'a=3; Path=/; HttpOnly; SameSite=Lax',
    '__Host-c=; Path=/; HttpOnly; Secure; SameSite=Lax',
  ]);
});

test('any text comes back as it was set', () =>
  fc.assert(
    fc.asyncProperty(fc.string({ unit: 'binary' }), async (value) => {
      expect(await received(linesOf({ name: value })[0].split(';')[0])).toEqual([['name', value]]);
    }),
  ));

test("other programs' cookies are read leniently", async () => {
  expect(await received(['a=1; a=2; bare; b=%zz', '__proto__=x'])).toEqual([
    ['a', '1'],
    ['b', '%zz'],
    ['__proto__', 'x'],
  ]);
});

test.each([
  { 'a;b': '1' },
  { a: 'x'.repeat(4100) },
  { a: { value: '', path: '/;x' } },
  { a: { value: '', maxAge: 1 } },
  { a: 7 },
])('a cookie that cannot work is refused by name (%#)', (cookies) =>
  expect(() => linesOf(cookies)).toThrow(/The cookie "a/),
);

test.each([
  ['__Host-a', { path: '/x' }, { domain: 'shop.example' }, '__Host- needs the path "/" and no domain'],
  ['__Secure-a', { secure: false }, { secure: false }, '__Secure- or __Http- needs "secure"'],
  ['__Http-a', { httpOnly: false }, { httpOnly: false }, '__Http- needs "httpOnly"'],
  ['a', { sameSite: 'none', secure: false }, { sameSite: 'none', secure: false }, '"none" needs "secure"'],
  ['a', { partitioned: true, secure: false }, { partitioned: true, secure: false }, '"partitioned" needs "secure"'],
])('%s with %o, which browsers drop, gets one warning', (name, first, second, rule) => {
  const stderr = capture();
  linesOf({ [name]: 'fine' }, { b: { value: '', sameSite: 'none' } });
  expect(stderr()).toBe('');
  for (const options of [first, second]) expect(linesOf({ [name]: { value: 'secret', ...options } })).toHaveLength(1);
  expect(stderr().split('\n')).toEqual([expect.stringContaining(rule), '']);
  expect(stderr()).not.toContain('secret');
});
