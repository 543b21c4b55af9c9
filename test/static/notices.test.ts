import { linkSync, readFileSync, renameSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { takeReadings } from '../../dist/base/readings.js';
import { createFileServer } from '../../dist/index.js';
import { folder, isLinux, writeFiles } from '../support/files.js';
import { afterRevalidation } from '../support/site.js';

/** A site that is asked all the time, so that it relies on change notices. */
async function busySite(prepare = () => {}, options = {}) {
  const base = folder({ 'v1/a/b/page.txt': 'old', 'v1/other/x.txt': 'x', 'v2/a/b/page.txt': 'new' });
  symlinkSync('v1', join(base, 'current'));
  const at = (path) => join(base, path);
  prepare(at);
  const server = createFileServer({ root: at('current'), ...options });
  const get = async (url = '/a/b/page.txt') => {
    const response = await server.inject({ url, headers: { 'accept-encoding': 'gzip' } });
    return response.status === 200 ? response.text() : response.status;
  };
  const timer = setInterval(() => Promise.all([get(), get('/other/x.txt')]), 2);
  onTestFinished(() => clearInterval(timer));
  await sleep(400);
  return { at, get };
}

const CHANGES = {
  'an edit': [(at) => writeFileSync(at('v1/a/b/page.txt'), 'new')],
  'a replaced folder above it': [(at) => [renameSync(at('v1/a'), at('gone')), renameSync(at('v2/a'), at('v1/a'))]],
  'a root that is made anew': [
    (at) => [rmSync(at('v1'), { recursive: true }), writeFiles(at('v1'), { 'a/b/page.txt': 'new' })],
  ],
  'a new release': [(at) => [symlinkSync('v2', at('next')), renameSync(at('next'), at('current'))]],
  'a new sidecar': [(at) => writeFileSync(at('v1/a/b/page.txt.gz'), 'new')],
  'a write through a hard link': [
    (at) => writeFileSync(at('link'), 'new'),
    (at) => linkSync(at('v1/a/b/page.txt'), at('link')),
  ],
  'an edit to the target of a symlink': [
    (at) => writeFileSync(at('v1/target/page.txt'), 'new'),
    (at) => [renameSync(at('v1/a/b'), at('v1/target')), symlinkSync('../target', at('v1/a/b'))],
  ],
  'an edit whose notice is lost in a full queue': [
    (at) => {
      const queueLength = isLinux ? Number(readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8')) : 0;
      for (let count = 0; count < queueLength + 100; count++) utimesSync(at(`v1/other/${count % 2}`), 1, 1);
      writeFileSync(at('v1/a/b/page.txt'), 'new');
    },
    (at) => writeFiles(at('v1/other'), { 0: '', 1: '' }),
  ],
};

describe.each([
  ['cached', {}],
  ['evicted', { cacheSize: 1500 }],
])('on a busy site, within 100 ms, a file that is %s shows', { tags: 'slow' }, (_, options) => {
  test.each(Object.keys(CHANGES))('%s', async (name) => {
    const [change, prepare] = CHANGES[name];
    const { at, get } = await busySite(prepare, options);
    expect(await get()).toBe('old');
    change(at);
    await afterRevalidation();
    expect(await get()).toBe('new');
  });
});

test('a change shows although the event loop has had no turn in which to hear of it', async () => {
  const { at, get } = await busySite();
  writeFileSync(at('v1/a/b/page.txt'), 'new');
  for (const until = performance.now() + 105; performance.now() < until; );
  expect(await get()).toBe('new');
});

test('a folder that leaves the root takes its files with it', async () => {
  const { at, get } = await busySite();
  renameSync(at('v1/a'), at('outside'));
  symlinkSync(at('outside'), at('v1/a'));
  await afterRevalidation();
  expect(await get()).toBe(404);
});

test('a change that raises no notice shows in the end', { tags: 'slow' }, async () => {
  const { at, get } = await busySite();
  linkSync(at('v1/a/b/page.txt'), at('late-link'));
  writeFileSync(at('late-link'), 'new');
  await expect.poll(get).toBe('new');
});

test('a scan does not push out a file that is in demand', async () => {
  const files = Object.fromEntries(
    Array.from({ length: 200 }, (_, index) => [`${index}.bin`, Buffer.alloc(10_000, index)]),
  );
  const server = createFileServer({ root: folder(files), cacheSize: 200_000, revalidateMs: 60_000 });
  const missesOf = async (names) => {
    for (const name of names) expect((await server.inject({ url: `/${name}` })).bytes().equals(files[name])).toBe(true);
    return takeReadings().cacheMisses;
  };
  await sleep(30);
  await missesOf(['0.bin', '0.bin', ...Object.keys(files)]);
  expect([await missesOf(['0.bin']), await missesOf(['1.bin'])]).toEqual([0, 1]);
});
