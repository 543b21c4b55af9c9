import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { formatAddress } from '../../../dist/engine/uws/address.js';
import { loadEngine } from '../../../dist/engine/uws/load.js';
import { fixed } from '../../../dist/index.js';
import { makeCertificate } from '../../support/certificates.js';
import { folder } from '../../support/files.js';
import { clientFor, connect, head, serve } from '../../support/http.js';

test.each([
  ['7f000001', '127.0.0.1'],
  ['00000000000000000000ffffc0000201', '192.0.2.1'],
  ['00000000000000000000000000000001', '::1'],
  ['20010db8000000000001000000000001', '2001:db8::1:0:0:1'],
  ['', ''],
])('the address %s is written %s', (hex, written) => {
  expect(formatAddress(new Uint8Array(Buffer.from(hex, 'hex')).buffer)).toBe(written);
});

test.each([
  [head('GET /'), 2],
  [head('GET /'), 7],
  [`${head('POST /', 'Content-Length: 1')}x`, 2],
  [`${head('POST /', 'Content-Length: 1')}x`, 1000],
])('a client that pipelines and does not read is cut off, with no wrong byte (%#)', async (request, batch) => {
  const body = '0123456789'.repeat(1000);
  const { port, status } = await serve((server) => server.context('/', fixed(200, body)));
  const connection = await connect(port);
  connection.socket.pause();
  for (let sent = 0; sent < 3000 && !connection.socket.destroyed; sent += batch) {
    connection.send(request.repeat(batch));
    await nextTurn();
    await nextTurn();
  }
  connection.socket.resume();
  const responses = (await connection.closed).split('HTTP/1.1 200 OK').slice(1, -1);
  expect(responses.length).toBeLessThan(2000);
  expect(responses.filter((response) => !response.endsWith(`\r\n\r\n${body}`)).length).toBe(0);
  expect(await status('/')).toBe(200);
});

test('the engine lets in a client with no certificate, which is why they need the other one', async () => {
  const { cert, key } = makeCertificate(folder(), 'localhost');
  const engine = loadEngine();
  const app = engine
    .SSLApp({ cert_file_name: cert, key_file_name: key, ca_file_name: cert })
    .get('/', (res) => res.end('in'));
  const port = engine.us_socket_local_port(await new Promise((resolve) => app.listen('127.0.0.1', 0, resolve)));
  expect((await clientFor(`https://127.0.0.1:${port}`, { rejectUnauthorized: false }).get('/')).text).toBe('in');
  app.close();
});
