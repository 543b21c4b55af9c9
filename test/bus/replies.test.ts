import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ReplyReader } from '../../dist/bus/redis/replies.js';

const bulk = (bytes) => Buffer.concat([Buffer.from(`$${bytes.length}\r\n`), bytes, Buffer.from('\r\n')]);
const value = fc.oneof(
  fc.uint8Array().map((bytes) => [bulk(bytes), Buffer.from(bytes)]),
  fc.nat(1e6).map((number) => [Buffer.from(`:${number}\r\n`), number]),
  fc.constantFrom(
    [bulk(Buffer.from('\r\n*1\r\n')), Buffer.from('\r\n*1\r\n')],
    [Buffer.from('$-1\r\n'), null],
    [Buffer.from('+OK\r\n'), Buffer.from('OK')],
    [Buffer.from('-NOPERM no é\r\n'), new Error('NOPERM no é')],
  ),
);
const array = fc
  .array(value, { maxLength: 4 })
  .map((items) => [
    Buffer.concat([Buffer.from(`*${items.length}\r\n`), ...items.map(([bytes]) => bytes)]),
    items.map(([, item]) => item),
  ]);

test("Redis's replies are read whole, wherever the chunks are cut", () => {
  const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(fc.oneof(value, array)), cuts, (replies, sizes) => {
      const heard = [];
      const reader = new ReplyReader((reply) => heard.push(reply));
      let rest = Buffer.concat(replies.map(([bytes]) => bytes));
      for (let count = 0; rest.length > 0; count++) {
        const size = sizes[count % sizes.length];
        reader.push(rest.subarray(0, size));
        rest = rest.subarray(size);
      }
      expect(heard).toEqual(replies.map(([, reply]) => reply));
    }),
  );
});

test.each([
  ["another server's answer", 'HTTP/1.1 400 Bad Request\r\n'],
  ['a length that is no number', '$x\r\n'],
  ['a string beyond the limit', '$999999999999\r\n'],
  ['an array in an array', '*1\r\n*1\r\n'],
  ['a line without end', '+'.repeat(70_000)],
])('%s is refused', (_, text) => {
  expect(() => new ReplyReader(() => {}).push(Buffer.from(text))).toThrow("does not speak Redis's protocol");
});
