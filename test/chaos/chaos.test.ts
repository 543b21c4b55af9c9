// @module-tag slow
import { expect, test } from 'vitest';
import { makeCertificate } from '../support/certificates.js';
import { folder } from '../support/files.js';
import { runChaos } from './run.js';

test.each(['http', 'https'])('no mix of clients, handlers and shutdowns does harm over %s', async (scheme) => {
  const { cert, key } = makeCertificate(folder(), 'localhost');
  const { faults, whole, cut } = await runChaos({
    root: folder(),
    listenOptions: scheme === 'https' ? { tls: { cert, key } } : {},
    seed: `${process.env.SEED ?? 8000} ${scheme}`,
    wantsRound: (round) => round < Number(process.env.ROUNDS ?? 4),
  });
  expect(faults).toEqual([]);
  expect([whole > 100, cut > 10]).toEqual([true, true]);
});
