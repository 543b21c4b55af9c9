import { randomBytes } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { Overflow } from '../../../dist/engine/uws/overflow.js';
import { digestOf } from '../../support/http.js';

const MIB = 1024 * 1024;

test('what does not fit in memory comes back from a file, in order', async () => {
  const overflow = new Overflow();
  const added = Array.from({ length: 60 }, (_, index) => randomBytes(index % 3 ? 700_001 : 3));
  const taken = [];
  for (const [index, chunk] of added.entries()) {
    overflow.add(chunk);
    if (index % 10 === 9) taken.push(overflow.take());
  }
  expect(overflow.hasFile).toBe(true);
  while (!overflow.isEmpty) taken.push(overflow.take());
  expect(await digestOf(taken)).toBe(await digestOf(added));
});

test('with no temporary folder it takes 16 MiB, and then says so', () => {
  vi.stubEnv('TMPDIR', '/no/such/folder');
  const overflow = new Overflow();
  for (let count = 0; count < 16; count++) overflow.add(Buffer.alloc(MIB));
  expect(() => overflow.add(Buffer.alloc(1))).toThrow('/no/such/folder');
  vi.unstubAllEnvs();
});
