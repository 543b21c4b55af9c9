import { expect, test } from 'vitest';
import { createServer } from '../../dist/index.js';
import { ALL_ENGINES } from '../support/engines.js';
import { head, listen, raw } from '../support/http.js';
import { startHaproxy } from '../support/services.js';
import { addOuterRoutes, INNER, OUTER_PATHS } from '../support/smuggling.js';

const upload = (path, ...headers) =>
  `${head(`POST ${path}`, 'Transfer-Encoding: chunked', 'Connection: close', ...headers)}2\r\nab\r\n0\r\n`;

test.each(ALL_ENGINES)('a trailer does not reach a path that HAProxy denies, on %s', async (engine) => {
  const server = createServer();
  const dispatched = addOuterRoutes(server);
  const { port } = await listen(server, { engine });
  const haproxy = await startHaproxy(['http-request deny if { path_beg /inner }', `server app 127.0.0.1:${port}`]);
  expect(await haproxy.status('/inner')).toBe(403);

  for (const path of OUTER_PATHS) await raw(haproxy.port, `${upload(path)}Abc: ${INNER}`);
  expect(dispatched).toEqual(OUTER_PATHS.map((path) => `POST ${path}`));
  expect(await raw(haproxy.port, `${upload('/reads', 'Trailer: X-Sum')}X-Sum: 1\r\n\r\n`)).toMatch(/ 200 .*<ab>$/s);
  for (const word of ['one', 'two'])
    expect((await haproxy.post('/reads', word, { 'transfer-encoding': 'chunked' })).text).toBe(`<${word}>`);
});
