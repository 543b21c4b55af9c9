import { execFileSync } from 'node:child_process';
import { existsSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { fileHandler } from '../../dist/index.js';
import { WatchedFolder } from '../../dist/static/disk/watched-folder.js';
import { folder, writeFiles } from '../support/files.js';
import { serve } from '../support/http.js';
import { LIBRARY, run } from '../support/processes.js';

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

test.runIf(canMount)('a FUSE disk is not trusted to report its changes, and a local one is', () => {
  const [fuse, local] = [mountExfat(), '/dev/shm'].map((path) => new WatchedFolder(path, true));
  expect([fuse.device, local.device]).toEqual([undefined, expect.any(Number)]);
  local.close();
});

test.runIf(process.getuid() === 0)('with no watches left, a change still shows', async () => {
  const root = folder({ 'a.txt': 'old' });
  const source = `
    const server = (await import('${LIBRARY}')).createFileServer({ root: '${root}' });
    const get = async () => (await server.inject({ url: '/a.txt' })).text();
    setInterval(get, 2).unref();
    await timers.promises.setTimeout(400);
    fs.writeFileSync('${root}/a.txt', 'new');
    await timers.promises.setTimeout(105);
    console.log(await get());`;
  // The allowance belongs to the user namespace, so the machine's own is left alone.
  const script = 'echo 0 > /proc/sys/user/max_inotify_watches && exec "$@"';
  const node = [process.execPath, '-e', `(async () => { ${source} })()`];
  expect(await run('unshare', ['--map-root-user', 'sh', '-c', script, 'sh', ...node])).toMatchObject({
    stdout: 'new\n',
    stderr: '',
  });
});
