import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createServer, json, text } from '../../dist/index.js';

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
