import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { deferred } from '../../dist/base/async.js';
import { createServer, fixed, respond, text } from '../../dist/index.js';
import { capture, clientFor, connect, head, listen, read, serve } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { LIBRARY, run } from '../support/processes.js';

test('listen gives the bound address, or rejects with the cause and can be tried again', async () => {
  const port = await freePort();
  const first = await listen(createServer(), { port });
  expect(first.url).toBe(`http://127.0.0.1:${port}`);
  await expect(first.server.listen()).rejects.toMatchObject({ code: 'TURNPIKE_INVALID_STATE' });
  const second = createServer();
  await expect(second.listen({ port })).rejects.toMatchObject({
    code: 'TURNPIKE_ADDRESS_IN_USE',
    message: `Cannot listen on 127.0.0.1:${port}: the port is already in use`,
  });
  await expect(second.listen({ port: '80' })).rejects.toThrow(/option "port"/);
  await first.server.close();
  expect(await (await listen(second, { port })).status('/')).toBe(404);
});

test('of two servers that start at once on one port, one fails', async () => {
  const port = await freePort();
  const results = await Promise.allSettled([listen(createServer(), { port }), listen(createServer(), { port })]);
  expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
});

test('close finishes what is in flight, closes idle connections, and then runs the hooks', async () => {
  const stderr = capture();
  const events = [];
  const closing = deferred();
  const { server, port, url } = await serve((root) => {
    root.get('/idle', fixed(200, 'idle'));
    root.get('/slow', async () => {
      events.push('begun');
      await closing.promise;
      await sleep(700);
      events.push('answered');
      return text('slow');
    });
    root.onShutdown(async () => events.push(await sleep(10, 'added first')));
    root.onShutdown(() => Promise.reject(new Error('broken hook')));
    root.onShutdown(() => events.push('added last'));
  });
  const [idle, busy] = [await connect(port), await connect(port)];
  idle.send(head('GET /idle'));
  busy.send(head('GET /slow'));
  await expect.poll(() => events).toEqual(['begun']);
  await idle.until('\r\n\r\nidle');
  await Promise.all([server.close(), server.close(), closing.resolve()]);
  expect(await busy.closed).toMatch(/connection: close.*slow$/is);
  expect(await idle.closed).toMatch(/idle$/);
  expect(events).toEqual(['begun', 'answered', 'added last', 'added first']);
  expect(stderr()).toContain('broken hook');
  await expect(clientFor(url).get('/')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('close cuts what outlasts the grace period', async () => {
  let signal: AbortSignal;
  const { server, get } = await serve((root) =>
    root.get('/', (req) => {
      ({ signal } = req);
      return new Promise(() => {});
    }),
  );
  const outcome = get('/').catch((error) => error.code);
  await expect.poll(() => signal).toBeDefined();
  await server.close({ graceMs: 50 });
  expect([await outcome, signal.aborted]).toEqual(['ECONNRESET', true]);
});

test('after close, nothing keeps the process alive', async () => {
  const source = `
    import * as t from '${LIBRARY}';
    const server = t.createFileServer({ root: '.', output: 'info' });
    await t.hashPassword('x');
    const { url } = await server.listen({ port: 0 });
    await (await fetch(url + '/package.json')).text();
    await server.close();`;
  const { code, stdout } = await run(process.execPath, ['--input-type=module', '-e', source]);
  expect([code, stdout]).toEqual([0, expect.stringContaining('"GET /package.json HTTP/1.1" 200')]);
});

test('a drain hook can end an event stream, so that close need not wait for it', async () => {
  const events = new PassThrough();
  const { server, open } = await serve((root) => {
    root.get('/', () => respond(200, events));
    root.onDrain(() => new Promise(() => {}));
    root.onDrain(() => events.end('last'));
    root.onDrain(() => new Promise(() => {}));
  });
  events.write('first ');
  const response = await open('/');
  await server.close({ graceMs: 600_000 });
  expect((await read(response)).text).toBe('first last');
});
