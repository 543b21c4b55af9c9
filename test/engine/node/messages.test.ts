import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { json, text } from '../../../dist/index.js';
import { connect, head, raw, serve } from '../../support/http.js';

test('a body that came with its head is aligned for a typed array, however long the head is', async () => {
  const { port } = await serve((server) =>
    server.context('/', async (req) => {
      const { buffer, byteOffset } = await req.bytes();
      return json([...new Uint32Array(buffer, byteOffset, 1)]);
    }),
  );
  for (const path of ['/a', '/ab'])
    expect(await raw(port, `${head(`POST ${path}`, 'Content-Length: 4', 'Connection: close')}aaaa`)).toContain(
      `[${0x61616161}]`,
    );
});

test("a handler's own Keep-Alive replaces the hint", async () => {
  const { get } = await serve((server) =>
    server.get('/', () => text('').with({ headers: { 'keep-alive': 'timeout=5' } })),
  );
  expect((await get('/', { connection: 'keep-alive' })).headers['keep-alive']).toBe('timeout=5');
});

test('a stall does not make a half-closed client look gone', { tags: ['slow'] }, async () => {
  const { port } = await serve((server) =>
    server.get('/', async () => {
      await new Promise(setImmediate);
      client.socket.end();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
      return text(await sleep(100, 'still here'));
    }),
  );
  const client = await connect(port);
  client.socket.write(head('GET /'));
  await expect.poll(() => client.received).toContain('still here');
});
