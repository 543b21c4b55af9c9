// SHA-crypt (`$5$` and `$6$`), after Ulrich Drepper's specification. The package on npm refuses
// correct passwords whose length is a multiple of the digest's, as generated ones often are.
import { hash } from 'node:crypto';

const ALPHABET = './0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
const DEFAULT_ROUNDS = 5000;
const NOTHING = Buffer.alloc(0);

/** Digests are written in threes of bytes that lie a third apart, each three rotated one step further. */
function encode(digest: Buffer): string {
  const stride = Math.floor(digest.length / 3);
  const step = digest.length === 32 ? 2 : 1;
  const groups = Array.from({ length: stride }, (_, group) =>
    [0, 1, 2].map((place) => digest[group + ((place + group * step) % 3) * stride] as number),
  );
  groups.push([...digest.subarray(stride * 3)].reverse());
  return groups
    .flatMap((bytes) => {
      const bits = bytes.reduce((sum, byte) => (sum << 8) | byte, 0);
      return Array.from({ length: bytes.length + 1 }, (_, index) => ALPHABET[(bits >> (6 * index)) & 63]);
    })
    .join('');
}

/** The hash of a password under the scheme, rounds and salt of a stored one. */
export function shaCrypt(password: string, stored: string): string {
  const setting = stored.slice(0, stored.lastIndexOf('$'));
  const rounds = Number(/\$rounds=(\d+)\$/.exec(stored)?.[1] ?? DEFAULT_ROUNDS);
  const salt = Buffer.from(setting.slice(setting.lastIndexOf('$') + 1));
  const key = Buffer.from(password);
  const digestOf = (...parts: Buffer[]): Buffer =>
    hash(stored.startsWith('$5$') ? 'sha256' : 'sha512', Buffer.concat(parts), 'buffer');
  const repeated = (bytes: Buffer, count: number): Buffer => Buffer.alloc(bytes.length * count, bytes);

  const alternate = digestOf(key, salt, key);
  const byLengthBits = [...key.length.toString(2)].reverse().map((bit) => (bit === '1' ? alternate : key));
  let digest = digestOf(key, salt, Buffer.alloc(key.length, alternate), ...byLengthBits);
  const keyBytes = Buffer.alloc(key.length, digestOf(repeated(key, key.length)));
  const saltBytes = Buffer.alloc(salt.length, digestOf(repeated(salt, 16 + (digest[0] as number))));

  for (let round = 0; round < rounds; round++) {
    const [first, last] = round % 2 ? [keyBytes, digest] : [digest, keyBytes];
    digest = digestOf(first, round % 3 ? saltBytes : NOTHING, round % 7 ? keyBytes : NOTHING, last);
  }
  return `${setting}$${encode(digest)}`;
}
