import { createHash } from 'node:crypto';

/** Bytes that depend on the seed alone, so that either side can make them. */
export function contentOf(seed, size) {
  // Not a power of two long, so that a misplaced buffer shows.
  const block = createHash('shake256', { outputLength: 4099 }).update(String(seed)).digest();
  return Buffer.alloc(size, block);
}

export const versionedPage = (version) =>
  `${version}\n${contentOf(version, 500 + (version % 7) * 20_000).toString('hex')}`;
