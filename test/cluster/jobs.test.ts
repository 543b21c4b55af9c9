// @module-tag slow
import { expect, test } from 'vitest';
import { open } from '../support/http.js';
import { CLI, isAlive, launch, serving, startApp } from '../support/processes.js';
import { namedFiles, TYPESCRIPT_FLAGS, userProject } from '../support/project.js';

test('workers are numbered from 0, and a replacement inherits the number', async () => {
  const app = await startApp("console.log('number', process.env.TURNPIKE_WORKER, process.pid);", [], {
    env: { TURNPIKE_WORKER: '7' },
  });
  const started = () => [...app.stdout.matchAll(/^number (\d+) (\d+)/gm)];
  const numbers = () => started().map(([, number]) => number);
  await expect.poll(() => numbers().sort()).toEqual(['0', '1']);
  for (const [index, [, number, pid]] of started().entries()) {
    process.kill(Number(pid), 'SIGKILL');
    await expect.poll(() => numbers()[2 + index]).toBe(number);
  }
  app.child.kill('SIGHUP');
  await expect.poll(() => numbers().slice(4).sort()).toEqual(['0', '1']);
});

test("the manual's job runs in one worker, and stops at a reload although a stream keeps that worker", async () => {
  const stream = `server.get('/stream', () => new Response(new ReadableStream({
    start: (stream) => stream.enqueue(Buffer.from(String(process.pid))),
  })));
  server.onDrain(() => log.info('Draining ' + process.pid));`;
  const cwd = userProject({ 'jobs.ts': namedFiles('docs/deployment.md')['jobs.ts'].replace('60_000', '20') + stream });
  const args = [...TYPESCRIPT_FLAGS, CLI, 'run', 'jobs.ts', '-p', '0', '-w', '2', '-o', 'none'];
  const app = await serving(launch(process.execPath, args, { cwd }));
  const runsIn = (text) => text.match(/\d+(?= removes old carts)/g) ?? [];
  await expect.poll(() => runsIn(app.stdout).length).toBeGreaterThan(10);
  const [old, ...others] = new Set(runsIn(app.stdout));
  expect(others).toEqual([]);
  const streamingPid = async () => {
    const response = (await open(app.url, '/stream')).on('error', () => {});
    return new Promise((resolve) => response.once('data', (pid) => resolve(String(pid))));
  };
  await expect.poll(streamingPid).toBe(old);

  app.child.kill('SIGHUP');
  await app.until(`Draining ${old}`);
  const later = () => runsIn(app.stdout.split(`Draining ${old}`)[1]);
  await expect.poll(() => later().length).toBeGreaterThan(10);
  expect([new Set(later()).size, later().includes(old), isAlive(old)]).toEqual([1, false, true]);
});
