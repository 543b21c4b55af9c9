import { expect, test } from 'vitest';
import { serve } from '../../support/http.js';
import { BINARY, frame, rawSocket, TEXT } from '../../support/sockets.js';

test.each([
  [1009, /payload size/, frame(BINARY, Buffer.alloc(101))],
  [1007, /UTF-8/, frame(TEXT, Buffer.of(0xc3, 0x28))],
  [1002, /opcode/, frame(3)],
])('the close handler is told %i and the cause, as the client is', async (code, cause, bytes) => {
  const closes = [];
  const handlers = { close: (_, ...closure) => closes.push(closure) };
  const { url } = await serve((server) => server.websocket('/', { maxMessageBytes: 100 }, () => handlers));
  const client = await rawSocket(url, '/');
  client.send(bytes);
  await client.closed;
  expect([client.closeCode(), closes]).toEqual([code, [[code, expect.stringMatching(cause)]]]);
});
