import { expect, onTestFinished, test } from 'vitest';
import { basic, times } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { startPostgres } from '../support/postgres.js';
import { appSource, CLI, launch, serving } from '../support/processes.js';
import { codeBlocks, namedFiles, TYPESCRIPT_FLAGS, userProject } from '../support/project.js';
import { openSocket } from '../support/sockets.js';
import { quickHash } from '../support/users.js';

const PAGE = 'docs/authentication.md';
const APP = appSource(`import { users } from './users.ts';
  const authenticator = t.basicAuth({ users, maxFailures: 10_000 });
  server.get('/', { authenticator }, (req) => t.json(req.principal.roles));
  server.websocket('/', { authenticator }, () => ({}));`);

test("the manual's repository ends a login on two clusters when the table changes", async () => {
  const database = await startPostgres(await freePort());
  onTestFinished(database.stop);
  await database.query(codeBlocks(PAGE, ['sql'])[0]);
  await database.query('insert into users values ($1, $2)', ['ann', quickHash('pw')]);
  const options = { cwd: userProject({ ...namedFiles(PAGE), 'app.mjs': APP }), env: { DATABASE_URL: database.url } };
  const clusters = await times(2, () =>
    serving(launch(process.execPath, [...TYPESCRIPT_FLAGS, CLI, 'run', 'app.mjs', '-p', '0', '-w', '2'], options)),
  );
  const headers = basic('ann', 'pw');
  const answers = async () => [
    ...new Set(await times(16, async (index) => (await clusters[index % 2].get('/', headers)).text)),
  ];
  const listeners = () =>
    database.query("select pid from pg_stat_activity where query = 'listen users'").then(({ rowCount }) => rowCount);
  await expect.poll(listeners).toBe(4);
  expect(await answers()).toEqual(['[]']);

  // This change is made while nobody listens.
  await database.query("select pg_terminate_backend(pid, 1000) from pg_stat_activity where query = 'listen users'");
  await database.query("update users set roles = '{A}'");
  await expect.poll(listeners).toBe(4);
  await expect.poll(answers).toEqual(['["A"]']);

  const sockets = await times(8, (index) => openSocket(clusters[index % 2].url, '/', { headers }));
  await database.query('delete from users');
  expect(await times(8, async (index) => (await sockets[index].closed).code)).toEqual(Array(8).fill(1008));
  await expect.poll(answers).toEqual(['Unauthorized']);
});
