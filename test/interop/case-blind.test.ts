import { execFileSync } from 'node:child_process';
import { existsSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { fileHandler } from '../../dist/index.js';
import { folder, writeFiles } from '../support/files.js';
import { serve } from '../support/http.js';

const command = (name, ...args) => execFileSync(name, args, { encoding: 'utf8', stdio: 'pipe' }).trim();
const canMount = process.getuid() === 0 && existsSync('/dev/fuse') && existsSync('/dev/loop-control');

function mountExfat() {
  const image = join(folder({ image: '' }), 'image');
  const mountPoint = folder();
  truncateSync(image, 16 * 1024 * 1024);
  command('mkfs.exfat', image);
  const device = command('losetup', '--find', '--show', image);
  onTestFinished(() => void command('losetup', '--detach', device));
  command('mount.exfat-fuse', device, mountPoint);
  onTestFinished(() => void command('umount', mountPoint));
  return mountPoint;
}

test.runIf(canMount)('on a case-blind disk, no other spelling reaches a guarded folder', async () => {
  const root = mountExfat();
  writeFiles(root, { 'private/a.txt': 'secret', 'open/été/a.txt': 'secret', 'open/Mixed.txt': 'open' });
  expect(existsSync(join(root, 'PRIVATE/A.TXT'))).toBe(true);
  const authenticator = () => ({ outcome: 'failure' });
  const { status } = await serve((server) => {
    server.context('/', fileHandler(root, { listing: true }));
    for (const prefix of ['/private', '/open/été']) server.group(prefix, { authenticator });
  });
  expect([await status('/open/Mixed.txt'), await status('/private/a.txt')]).toEqual([200, 403]);
  for (const path of ['/PRIVATE/a.txt', '/Private/', '/privatE', '/OPEN/été/a.txt', '/open/Été/a.txt', '/open/ÉTÉ/']) {
    expect(await status(encodeURI(path)), path).toBe(404);
  }
});
