// @module-tag slow
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'vitest';
import { text } from '../../dist/index.js';
import { connect, digestOf, head, serve } from '../support/http.js';
import { startApp } from '../support/processes.js';
import { openSocket } from '../support/sockets.js';

const measure = async (req) => text(`${(await req.bytes()).length} bytes`);

test.concurrent.for([
  ['completes at 5 KB/s', {}, 2500, true],
  ['completes at the floor of 1 KiB/s', {}, 512, true],
  ['is cut far below that', {}, 10, false],
  ['is cut below a floor that was raised', { minUploadBytesPerSecond: 100_000 }, 2500, false],
  ['completes with no floor', { minUploadBytesPerSecond: 0 }, 1, true],
])('a slow upload %s', async ([, options, pieceBytes, completes], { expect, onTestFinished }) => {
  const { port } = await serve((server) => server.post('/slow', measure), options, onTestFinished);
  const connection = await connect(port);
  connection.send(head('POST /slow', `Content-Length: ${32 * pieceBytes}`, 'Connection: close'));
  // It goes by the clock, so that the client keeps its rate on a busy machine too.
  for (let count = 0, startedAt = Date.now(); count < 32; count++) {
    await sleep(Math.max(0, startedAt + count * 500 - Date.now()));
    connection.send('x'.repeat(pieceBytes));
  }
  expect((await connection.closed).endsWith(`${32 * pieceBytes} bytes`)).toBe(completes);
});

test.concurrent('no client is charged for the time in which its worker was stalled', async (context) => {
  const app = await startApp(
    `const large = Buffer.alloc(60_000_000);
    server.get('/large', t.fixed(200, large));
    server.post('/slow', async (req) => t.text((await req.bytes()).length + ' bytes'));
    server.websocket('/', { idleTimeoutMs: 8000 }, () => ({ message: (socket, message) => socket.send(message) }));`,
    ['-w', '1', '--hang-timeout', '60'],
    { finished: context.onTestFinished, serverOptions: { sendTimeoutMs: 9000 } },
  );
  const [upload, download, socket] = [
    await connect(app.port),
    await app.open('/large'),
    await openSocket(app.url, '/'),
  ];
  upload.send(`${head('POST /slow', 'Content-Length: 30000', 'Connection: close')}x`);
  const pid = Number((await app.get('/pid')).text);
  await sleep(1000);
  process.kill(pid, 'SIGSTOP');
  const downloading = digestOf(download);
  upload.send('x'.repeat(29_998));
  await sleep(13_000);
  process.kill(pid, 'SIGCONT');
  await sleep(500);
  upload.send('x');
  socket.send('still here');
  context.expect(await upload.closed).toMatch(/30000 bytes$/);
  context.expect(await downloading).toBe(await digestOf([Buffer.alloc(60_000_000)]));
  context.expect(await socket.received(1)).toEqual(['still here']);
});
