// The targets that are amounts of memory or time rather than rates.
import { mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openUserFile } from '../dist/index.js';
import { median, open, request, times, untilAnswering, waitFor } from './lib/client.js';
import { CLI, childrenOf, freePort, isOnPath, memoryOf, start } from './lib/processes.js';
import { serverNode } from './lib/servers.js';
import { delayThroughRedis, delayToAnotherWorker, idleSockets } from './live.js';

async function withFolderServer(root, flags, use, env) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const startedAt = performance.now();
  const program = start([serverNode(), CLI, root, '-p', port, '-w', 1, '-o', 'none', ...flags], { env });
  try {
    await untilAnswering(program, `${url}/1k.html`, { intervalMs: 5 });
    return await use({ url, startMs: performance.now() - startedAt, workers: childrenOf(program.child.pid) });
  } finally {
    await program.stop();
  }
}

async function medianOf(count, measureOnce) {
  const values = [];
  while (values.length < count) values.push(await measureOnce());
  return median(values);
}

async function timed(action) {
  const startedAt = performance.now();
  await action();
  return performance.now() - startedAt;
}

function idleMemory({ root }) {
  return withFolderServer(root, [], ({ workers }) => sleep(2000).then(() => memoryOf(workers)));
}

function slowReaders({ root }, flags = []) {
  writeFileSync(join(root, '1g.bin'), '');
  truncateSync(join(root, '1g.bin'), 2 ** 30);
  return withFolderServer(root, flags, async ({ url, workers }) => {
    const before = memoryOf(workers);
    const readers = await times(200, () => open(`${url}/1g.bin`));
    for (let tick = 0; tick < 100; tick++) {
      for (const reader of readers) reader.read();
      await sleep(100);
    }
    if (readers.some((reader) => reader.statusCode !== 200 || reader.destroyed))
      throw new Error('a slow reader was cut off');
    const added = memoryOf(workers, 'VmHWM') - before;
    for (const reader of readers) reader.destroy();
    return added;
  });
}

const slowProxiedReaders = (site) =>
  withFolderServer(site.root, [], ({ url }) => slowReaders(site, ['--proxy', `/=${url}`]));

function clientThatNeverReads({ root }) {
  async function flood({ url, workers }) {
    const before = memoryOf(workers);
    const socket = connect(new URL(url).port, '127.0.0.1').pause();
    socket.on('error', () => {});
    socket.write('GET /1k.html HTTP/1.1\r\nHost: bench\r\n\r\n'.repeat(1_000_000));
    await sleep(5000);
    const added = memoryOf(workers, 'VmHWM') - before;
    socket.destroy();
    return added;
  }
  return withFolderServer(root, [], flood, { TURNPIKE_ENGINE: 'node' });
}

function longListing({ root }) {
  mkdirSync(join(root, 'long'));
  for (let index = 0; index < 50_000; index++) writeFileSync(join(root, `long/photo-${index}.jpg`), '');
  return withFolderServer(root, [], ({ url }) =>
    medianOf(5, () =>
      timed(async () => {
        if (!(await request(`${url}/long/`)).body.includes('50,000 entries'))
          throw new Error('the listing is incomplete');
      }),
    ),
  );
}

function manyUsers({ folder, bcryptHash }) {
  const file = join(folder, 'many-users');
  writeFileSync(
    file,
    Array.from({ length: 100_000 }, (_, index) => `user${index}:${bcryptHash}:USER,STAFF\n`).join(''),
  );
  return medianOf(5, () => timed(async () => (await openUserFile(file)).close()));
}

function revocation({ folder, root, bcryptHash, basic }) {
  const file = join(folder, 'changing-users');
  writeFileSync(file, '');
  return withFolderServer(root, ['-w', 2, '--users', file, '--role', 'USER'], async ({ url }) => {
    const change = (role, expected) => {
      writeFileSync(file, `bench:${bcryptHash}:${role}\n`);
      // Fresh connections, so that both workers are asked.
      const answers = () => times(16, () => request(`${url}/1k.html`, { headers: { authorization: basic } }));
      return timed(() =>
        waitFor('the change', async () => (await answers()).every(({ status }) => status === expected)),
      );
    };
    let worst = 0;
    for (let count = 0; count < 5; count++) {
      await change('USER', 200);
      worst = Math.max(worst, await change('OTHER', 403));
    }
    return worst;
  });
}

const FIGURES = [
  ['Resident memory of an idle worker', 'MB', 75, idleMemory],
  [
    'From start to first answer (median of 9)',
    'ms',
    500,
    ({ root }) => medianOf(9, () => withFolderServer(root, [], ({ startMs }) => startMs)),
  ],
  ['Memory added by 200 slow readers of a 1 GB file', 'MB', 128, slowReaders],
  ['The same through the proxy', 'MB', 100, slowProxiedReaders],
  ["Memory added on Node's engine by a client that pipelines and never reads", 'MB', 30, clientThatNeverReads],
  ['Listing 50,000 entries (median of 5)', 'ms', undefined, longListing],
  ['Loading 100,000 users (median of 5)', 'ms', 1000, manyUsers],
  ['A role change reaching both workers (worst of 5)', 'ms', 1000, revocation],
  ['Memory added by 10,000 idle WebSockets', 'MB', 40, idleSockets],
  ['Publishing 10,000 messages a second to another worker, p99', 'ms', 5, delayToAnotherWorker],
  isOnPath('redis-server') && ['The same to another cluster, through Redis', 'ms', 10, delayThroughRedis],
].filter(Boolean);

export async function measureFootprint(site, progress) {
  const figures = [];
  for (const [title, unit, limit, measure] of FIGURES) {
    progress(title);
    figures.push({ title, unit, limit, value: await measure(site) });
  }
  return figures;
}
