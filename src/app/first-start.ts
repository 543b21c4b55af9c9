import { randomBytes } from 'node:crypto';
import { existsSync, linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { hashPassword } from '../index.js';

const FIRST_USERS = { admin: 'ADMIN,USER', user: 'USER' };

/** A link appears whole or not at all, and fails if another instance was first. Tells whether this one was. */
function createPrivateFile(path: string, content: string): boolean {
  const draft = join(dirname(path), `.${basename(path)}.${randomBytes(6).toString('hex')}`);
  try {
    writeFileSync(draft, content, { mode: 0o600, flag: 'wx', flush: true });
    linkSync(draft, path);
    return true;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'EEXIST') return false;
    throw new Error(`Cannot create ${path} (${code})`, { cause: error });
  } finally {
    rmSync(draft, { force: true });
  }
}

/** There are no default passwords: these are random, and this is the only time that they are shown. */
export async function ensureUsers(usersFile: string): Promise<void> {
  if (existsSync(usersFile)) return;
  const users = Object.entries(FIRST_USERS).map(([name, roles]) => ({
    name,
    roles,
    password: randomBytes(15).toString('base64url'),
  }));
  const lines = await Promise.all(
    users.map(async ({ name, roles, password }) => `${name}:${await hashPassword(password)}:${roles}\n`),
  );
  if (!createPrivateFile(usersFile, lines.join(''))) return;
  console.log(`Created ${usersFile}. These passwords are not shown again:`);
  for (const { name, roles, password } of users) console.log(`  ${name.padEnd(5)}  ${password}  (${roles})`);
}

/** The secret is kept on disk, so that tokens and sessions still work after a restart. */
export function ensureSecret(secretFile: string): string {
  if (!existsSync(secretFile)) createPrivateFile(secretFile, `${randomBytes(32).toString('base64url')}\n`);
  return readFileSync(secretFile, 'utf8').trim();
}
