// @module-tag once
import { randomBytes } from 'node:crypto';
import { appendFileSync, renameSync, rmSync, symlinkSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { takeReadings } from '../../dist/base/readings.js';
import { createFileServer, fileHandler } from '../../dist/index.js';
import { descriptorsOf, folder, isLinux } from '../support/files.js';
import { capture, connect, digestOf, head, raw, serve, sha256, times } from '../support/http.js';
import { LIBRARY, run } from '../support/processes.js';
import { afterRevalidation, CACHED_AND_STREAMED, site } from '../support/site.js';

const MIB = 1024 * 1024;
const setDate = (file, year) => utimesSync(file, new Date(year, 0), new Date(year, 0));

test('the cache is bounded in bytes, and missing paths push nothing out', { tags: 'slow' }, async () => {
  const files = Object.fromEntries(Array.from({ length: 100 }, (_, index) => [`${index}.bin`, randomBytes(10_000)]));
  // The figures are those of a whole process, and this one may still hold the caches of other tests.
  const source = `
    import { readFileSync } from 'node:fs';
    import { createFileServer } from '${LIBRARY}';
    import { takeReadings } from '${new URL('base/readings.js', LIBRARY)}';
    const server = createFileServer({ root: '.', cacheSize: 200_000, revalidateMs: 60_000 });
    let intact = 0;
    for (let index = 0; index < 100; index++)
      intact += (await server.inject({ url: '/' + index + '.bin' })).bytes().equals(readFileSync(index + '.bin'));
    const { cacheBytes } = takeReadings();
    for (let index = 0; index < 5000; index++) await server.inject({ url: '/missing/' + index });
    await server.inject({ url: '/99.bin' });
    console.log(JSON.stringify({ intact, cacheBytes, after: takeReadings() }));`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', source], { cwd: folder(files) });
  const { intact, cacheBytes, after } = JSON.parse(stdout);
  expect(intact).toBe(100);
  expect(cacheBytes).toBeGreaterThan(150_000);
  expect(cacheBytes).toBeLessThanOrEqual(200_000);
  expect(after).toMatchObject({ cacheBytes, cacheHits: 1, cacheMisses: 0 });
});

test('concurrent misses share one read, and a hit hands over the very same bytes', async () => {
  const bodies = new Set();
  const server = createFileServer({ root: folder({ 'a.bin': randomBytes(MIB) }) });
  server.filter(async (_, next) => {
    const response = await next();
    bodies.add(response.body);
    return response;
  });
  takeReadings();
  await times(50, () => server.inject({ url: '/a.bin' }));
  expect(takeReadings().cacheMisses).toBe(1);
  await afterRevalidation();
  await server.inject({ url: '/a.bin' });
  expect(bodies.size).toBe(1);
});

test('a cached file is answered synchronously, also when it is due for revalidation', async () => {
  const { port } = await site({ 'a.txt': 'content;' }, { revalidateMs: 0 });
  const answers = await raw(port, head('GET /a.txt').repeat(9) + head('GET /a.txt', 'Connection: close'));
  expect(answers.match(/content;/g)).toHaveLength(10);
});

describe.each(CACHED_AND_STREAMED)('a change to a %s file shows within 100 ms', (_, options) => {
  const changes = {
    'edited, keeping its size and date': (file) => [writeFileSync(file, 'new'), setDate(file, 2020)],
    grown: (file) => appendFileSync(file, ' and new'),
    replaced: (file) => [writeFileSync(`${file}.tmp`, 'new'), renameSync(`${file}.tmp`, file)],
    'rolled back': (file) => [writeFileSync(file, 'new'), setDate(file, 2010)],
    'in a new release': (_file, base) => [
      symlinkSync('v2', join(base, 'next')),
      renameSync(join(base, 'next'), join(base, 'current')),
    ],
  };

  async function releases() {
    const base = folder({ 'v1/a.txt': 'old', 'v2/a.txt': 'new' });
    symlinkSync('v1', join(base, 'current'));
    setDate(join(base, 'v1/a.txt'), 2020);
    setDate(join(base, 'v2/a.txt'), 2019);
    await afterRevalidation();
    const client = await serve((server) => server.context('/', fileHandler(join(base, 'current'), options)));
    return { base, file: join(base, 'v1/a.txt'), before: (await client.get('/a.txt')).headers, ...client };
  }

  test.each(Object.keys(changes))('%s', async (name) => {
    const { base, file, before, get } = await releases();
    changes[name](file, base);
    await afterRevalidation();
    for (const headers of [{}, { 'if-none-match': before.etag }, { 'if-modified-since': before['last-modified'] }]) {
      expect(await get('/a.txt', headers)).toMatchObject({ status: 200, text: expect.stringMatching(/new$/) });
    }
  });

  test('removed', async () => {
    const { file, before, status } = await releases();
    rmSync(file);
    await afterRevalidation();
    expect(await status('/a.txt', { 'if-none-match': before.etag })).toBe(404);
  });
});

test('the ETag of a cacheable file depends on its content alone', async () => {
  const files = { 'small.txt': 'same', 'medium.bin': randomBytes(MIB) };
  const [one, other] = [await site(files), await site(files)];
  for (const name of Object.keys(files)) {
    setDate(join(other.root, name), 2001);
    expect((await one.get(`/${name}`)).headers.etag).toBe((await other.get(`/${name}`)).headers.etag);
  }
});

describe('large files', () => {
  const large = randomBytes(30 * MIB + 1);

  test('match their checksums over many connections at once', { tags: 'slow' }, async () => {
    const { open } = await site({ 'large.bin': large });
    expect(new Set(await times(48, async () => digestOf(await open('/large.bin'))))).toEqual(new Set([sha256(large)]));
  });

  test.each([
    ['shrinks', (file) => truncateSync(file, MIB), 'aborted'],
    ['is rewritten in place', (file) => writeFileSync(file, Buffer.alloc(large.length)), 'aborted'],
    ['is overwritten by a larger one', (file) => writeFileSync(file, Buffer.alloc(large.length + 1)), 'aborted'],
    ['grows', (file) => appendFileSync(file, 'more'), sha256(large)],
    ['is removed', (file) => rmSync(file), sha256(large)],
  ])('one that %s mid-download never arrives wrong', async (_, change, outcome) => {
    capture();
    const { root, open } = await site({ 'large.bin': large });
    const response = await open('/large.bin');
    change(join(root, 'large.bin'));
    expect(await digestOf(response).catch((error) => error.message)).toBe(outcome);
  });

  test.runIf(isLinux)(
    'leave no descriptor open after 2,000 aborted downloads and 2,000 conditional requests',
    { tags: 'slow' },
    async () => {
      const { port, request, status } = await site({ 'large.bin': large });
      await afterRevalidation();
      const { etag } = (await request('/large.bin', { method: 'HEAD' })).headers;
      const before = descriptorsOf().length;
      await times(20, async () => {
        for (let round = 0; round < 100; round++) {
          const { socket, send, closed } = await connect(port);
          send(head('GET /large.bin'));
          if (round % 2) socket.once('data', () => socket.destroy());
          else socket.destroy();
          await closed;
          expect(await status('/large.bin', { 'if-none-match': etag })).toBe(304);
        }
      });
      await expect.poll(() => descriptorsOf().length).toBeLessThanOrEqual(before);
      expect(descriptorsOf().filter((target) => target.includes('large.bin'))).toEqual([]);
    },
  );
});
