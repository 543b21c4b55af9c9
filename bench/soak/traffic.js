// Well-behaved clients. Each exchange resolves with whether every byte was right.
import { randomInt } from 'node:crypto';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { hashPassword } from '../../dist/index.js';
import { basic } from '../lib/client.js';
import { contentOf, versionedPage } from './content.js';

const FILE_COUNT = 200;
const LARGE = contentOf('large', 12_000_000);
const FRESHNESS_MS = 100;
const sizeOf = (index) => index * index * 5;

export async function writeSite(folder) {
  mkdirSync(join(folder, 'site'));
  writeFileSync(join(folder, 'users'), `soak:${await hashPassword('soak password')}\n`);
  writeFileSync(join(folder, 'site/large.bin'), LARGE);
  for (let index = 0; index < FILE_COUNT; index++)
    writeFileSync(join(folder, `site/${index}.bin`), contentOf(index, sizeOf(index)));
}

/** A page that is replaced over and over, and when each version appeared. */
export function changingPage(folder) {
  const writtenAt = [];
  const change = () => {
    writeFileSync(join(folder, 'draft'), versionedPage(writtenAt.length));
    renameSync(join(folder, 'draft'), join(folder, 'site/page.html'));
    writtenAt.push(performance.now());
  };
  change();
  return { change, versionAt: (time) => writtenAt.findLastIndex((written) => written <= time) };
}

const is = ({ status, body }, expectedStatus, expected) =>
  status === expectedStatus && body.equals(Buffer.from(expected));

export function exchanges(page) {
  const echo = (path) => async (ask) => {
    const body = contentOf(randomInt(1e9), randomInt(1, 2 ** randomInt(2, 22)));
    return is(await ask(path, { method: 'POST', body }), 200, body);
  };
  const smallFile = async (ask) => {
    const index = randomInt(FILE_COUNT);
    return is(await ask(`/${index}.bin`), 200, contentOf(index, sizeOf(index)));
  };
  return [
    ...Array(8).fill(smallFile),
    echo('/buffered'),
    echo('/streamed'),
    async function range(ask) {
      const start = randomInt(LARGE.length);
      const end = Math.min(LARGE.length, start + 2 ** randomInt(25));
      return is(
        await ask('/large.bin', { headers: { range: `bytes=${start}-${end - 1}` } }),
        206,
        LARGE.subarray(start, end),
      );
    },
    async function generated(ask) {
      const seed = randomInt(1e9);
      return is(
        await ask(`/generated/${seed}`),
        200,
        Buffer.concat([0, 1, 2].map((part) => contentOf(`${seed} ${part}`, 70_000))),
      );
    },
    async function login(ask) {
      return is(await ask('/me', { headers: { authorization: basic('soak', 'soak password') } }), 200, 'soak');
    },
    async function changingFile(ask) {
      const oldestAllowed = page.versionAt(performance.now() - FRESHNESS_MS);
      const { headers, body } = await ask('/page.html', { headers: { 'accept-encoding': 'gzip' } });
      const text = (headers['content-encoding'] ? gunzipSync(body) : body).toString();
      const version = Number.parseInt(text, 10);
      return version >= oldestAllowed && text === versionedPage(version);
    },
  ];
}
