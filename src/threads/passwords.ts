import { checkArgument, rule } from '../base/options.js';
import { addMeter } from '../base/readings.js';
import { schemeOf } from './hash-schemes.js';
import type { HashTask } from './hash-task.js';
import { Pool } from './pool.js';

const MAX_PASSWORD_BYTES = 1024;

const pool = new Pool<HashTask, string | boolean>('threads/hash-task.js');

addMeter((figures) => {
  figures.hashQueue += pool.load;
});

/** RFC 7617 §2 forbids control characters. The length is bounded because SHA-crypt's cost grows with its square. */
export function isUsablePassword(password: string): boolean {
  return password !== '' && Buffer.byteLength(password) <= MAX_PASSWORD_BYTES && !/\p{Cc}/u.test(password);
}

/**
 * Hashes a password with argon2id (19 MiB, 2 passes) on the thread pool, for a `UserRepository` to store.
 *
 * @example await db.addUser({ name, hash: await hashPassword(password), roles: ['USER'] });
 */
export async function hashPassword(password: string): Promise<string> {
  const usable = rule(
    `text of 1 to ${MAX_PASSWORD_BYTES} bytes without control characters`,
    (value) => typeof value === 'string' && isUsablePassword(value),
  );
  checkArgument('hashPassword', 'the password', password, usable);
  return (await pool.run({ password })) as string;
}

/** Rejects if the hash is of no known scheme. */
export async function matchesHash(password: string, hash: string): Promise<boolean> {
  return (await pool.run({ password, hash })) === true;
}

/**
 * Checks a password on the thread pool, against any hash that the user file accepts. As at a login, nothing matches a
 * missing hash or a marker such as `!`. Unlike a login, it does not limit guesses.
 *
 * @example if (!(await verifyPassword(oldPassword, user.hash))) throw new HttpError(403, 'The password is wrong');
 */
export async function verifyPassword(password: string, hash: string | null | undefined): Promise<boolean> {
  if (typeof password !== 'string' || !isUsablePassword(password)) return false;
  return typeof hash === 'string' && schemeOf(hash) !== undefined && matchesHash(password, hash);
}
