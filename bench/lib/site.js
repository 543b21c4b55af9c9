import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import bcrypt from 'bcrypt';
import { issueToken } from '../../dist/index.js';
import { basic } from './client.js';
import { isOnPath, temporaryFolder } from './processes.js';

export const SMALL_FILES = { count: 10_000, bytes: 4096 };

function makeCertificate(folder) {
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(folder, name));
  const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost'.split(' ');
  execFileSync('openssl', [...args, '-out', cert, '-keyout', key], { stdio: 'ignore' });
  return { cert, key };
}

/** The files, the user and the keys that every server gets. */
export async function makeSite(withLargeFiles) {
  const folder = temporaryFolder();
  // nginx's worker may run as another user.
  chmodSync(folder, 0o755);
  const root = join(folder, 'site');
  mkdirSync(join(root, 'small'), { recursive: true });
  writeFileSync(join(root, '1k.html'), randomBytes(512).toString('hex'));
  writeFileSync(join(root, '100k.bin'), randomBytes(100 * 1024));
  if (withLargeFiles) {
    writeFileSync(join(root, '100m.bin'), randomBytes(100 * 1024 * 1024));
    for (let index = 0; index < SMALL_FILES.count; index++)
      writeFileSync(join(root, `small/${index}.bin`), randomBytes(SMALL_FILES.bytes));
  }
  const [password, secret] = [randomBytes(9), randomBytes(32)].map((bytes) => bytes.toString('hex'));
  const bcryptHash = bcrypt.hashSync(password, 10);
  const usersFile = join(folder, 'users');
  writeFileSync(usersFile, `bench:${bcryptHash}:USER\n`);
  return {
    folder,
    root,
    usersFile,
    bcryptHash,
    secret,
    certificate: isOnPath('openssl') ? makeCertificate(folder) : undefined,
    login: { name: 'bench', password },
    basic: basic('bench', password),
    bearer: `Bearer ${await issueToken({ secret, subject: 'bench', roles: ['USER'], expiresInSeconds: 86_400 })}`,
  };
}
