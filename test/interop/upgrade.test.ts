import { renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ALL_ENGINES } from '../support/engines.js';
import { folder, REPO } from '../support/files.js';
import { launch, reload, serving } from '../support/processes.js';
import { buildRelease } from '../support/release.js';
import { openSocket } from '../support/sockets.js';

const APP = `
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as t from './turnpike/dist/index.js';
const server = t.createServer();
server.context('/', t.fileHandler(dirname(fileURLToPath(import.meta.url))));
server.get('/has-proxy', () => t.json('proxy' in t));
server.websocket('/room', () => ({ open: (socket) => socket.subscribe('room') }));
server.post('/room', () => (server.publish('room', 'news'), t.text('sent')));
export default server;
`;

function deploy(current, turnpike) {
  const release = folder({ 'app.mjs': APP, 'a.txt': 'a' });
  symlinkSync(turnpike, join(release, 'turnpike'));
  symlinkSync(release, `${current}.next`);
  renameSync(`${current}.next`, current);
}

test.each(ALL_ENGINES)('a running cluster of release 721178d reloads onto this one, on %s', async (engine) => {
  const current = join(folder(), 'current');
  deploy(current, buildRelease('721178d', onTestFinished));
  const command = [join(current, 'turnpike/dist/cli/main.js'), 'run', join(current, 'app.mjs')];
  const flags = ['-p', '0', '-w', '2', '--admin-port', '0', '--engine', engine];
  const app = await serving(launch(process.execPath, [...command, ...flags]));
  const socket = await openSocket(app.url, '/room');
  expect((await app.get('/has-proxy')).json()).toBe(false);

  deploy(current, REPO);
  await reload(app);
  await expect.poll(async () => (await app.get('/has-proxy')).json()).toBe(true);
  await expect.poll(async () => (await app.post('/room', '')) && socket.messages[0]).toBe('news');
  expect((await app.get('/a.txt')).text).toBe('a');
  await expect.poll(async () => (await app.admin.get('/metrics')).text).toMatch(/^turnpike_file_cache_bytes [1-9]/m);
});
