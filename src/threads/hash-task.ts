// Runs on a pool thread. The synchronous functions are used because the asynchronous ones
// would occupy libuv's pool, which file reads need.

import { createHash, timingSafeEqual } from 'node:crypto';
import { lazyRequire } from '../base/require.js';
import { type Scheme, schemeOf } from './hash-schemes.js';
import { shaCrypt } from './sha-crypt.js';

/** With a hash, the task checks the password against it; without one, it makes a new hash. */
export interface HashTask {
  readonly password: string;
  readonly hash?: string;
}

/** OWASP's first choice for argon2id, which is the library's default algorithm. */
const ARGON2_COST = { memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 };

function argon2(): typeof import('@node-rs/argon2') {
  return lazyRequire('@node-rs/argon2') as typeof import('@node-rs/argon2');
}

function isSame(computed: string, stored: string): boolean {
  const [left, right] = [Buffer.from(computed), Buffer.from(stored)];
  return left.length === right.length && timingSafeEqual(left, right);
}

const VERIFIERS: Record<Scheme, (password: string, hash: string) => boolean> = {
  argon2id: (password, hash) => argon2().verifySync(hash, password),
  bcrypt: (password, hash) => {
    // `$2y$`, which htpasswd writes, is `$2b$` under a name that the library does not know.
    const known = hash.replace(/^\$2y\$/, '$2b$');
    return isSame((lazyRequire('bcrypt') as typeof import('bcrypt')).hashSync(password, known), known);
  },
  'sha-crypt': (password, hash) => isSame(shaCrypt(password, hash), hash),
  apr1: (password, hash) => {
    const apr1 = lazyRequire('apache-md5') as (password: string, salt: string) => string;
    // The library takes one byte from each character.
    return isSame(apr1(Buffer.from(password).toString('latin1'), hash), hash);
  },
  sha1: (password, hash) => isSame(`{SHA}${createHash('sha1').update(password).digest('base64')}`, hash),
};

export default function run({ password, hash }: HashTask): string | boolean {
  const normal = password.normalize('NFC');
  if (hash === undefined) return argon2().hashSync(normal, ARGON2_COST);
  const scheme = schemeOf(hash);
  if (scheme === undefined) throw new Error('The stored hash is of no known scheme');
  // Other tools hash a password as it was typed, which need not be NFC.
  const spellings = new Set([normal, password.normalize('NFD'), password]);
  return [...spellings].some((spelling) => VERIFIERS[scheme](spelling, hash));
}
