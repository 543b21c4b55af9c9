import { once } from 'node:events';
import { createServer } from 'node:http';
import { gunzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ALL_ENGINES } from '../support/engines.js';
import { times } from '../support/http.js';
import { freePort } from '../support/ports.js';
import { startPostgres } from '../support/postgres.js';
import { CLI, launch, serving } from '../support/processes.js';
import { codeBlocks, namedFiles, TYPESCRIPT_FLAGS, userProject } from '../support/project.js';
import { openSocket } from '../support/sockets.js';

const PAGE = 'docs/observing.md';
const RECIPES = { ...namedFiles(PAGE), 'tracing.mjs': codeBlocks(PAGE, ['js'])[0] };

/** A loopback server that takes whatever an SDK sends, in place of a collector or of Sentry. */
async function startCollector() {
  const bodies = [];
  const server = createServer(async (request, response) => {
    const bytes = Buffer.concat(await request.toArray());
    bodies.push(String(request.headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes));
    response.end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { host: `127.0.0.1:${server.address().port}`, bodies };
}

function startProject(engine, files, env, nodeFlags = []) {
  const args = [...TYPESCRIPT_FLAGS, ...nodeFlags, CLI, 'run', 'app.mjs', '-p', '0', '-w', '1', '--engine', engine];
  return serving(launch(process.execPath, args, { cwd: userProject({ ...RECIPES, ...files }), env }));
}

async function stop(app) {
  app.child.kill('SIGTERM');
  expect(await app.exited).toBe(0);
}

const TRACED_APP = `
  import pg from 'pg';
  import { createServer, inThread, json } from 'turnpike-server';
  const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 1 });
  const server = createServer();
  server.post('/rows/:id', async (req) => json((await pool.query('select $1::text as t', [await req.text()])).rows));
  server.get('/thread', inThread('thread.mjs'));
  export default server;`;

const THREAD = `
  import { trace } from '@opentelemetry/api';
  export default () => new Response(trace.getTracer('test').startSpan('work').spanContext().traceId);`;

/** It watches `node:http`, as it does in most set-ups, and must not give a request a second span. */
const HTTP_INSTRUMENTATION = `
  import { HttpInstrumentation } from '@opentelemetry/instrumentation-http';
  new HttpInstrumentation();`;

const REPORTING_APP = `
  import * as Sentry from '@sentry/node';
  import { createServer, HttpError, respond } from 'turnpike-server';
  import { reportToSentry } from './sentry.ts';
  const server = createServer();
  reportToSentry(server);
  const authenticator = (req) => ({ outcome: 'success', principal: { name: req.params.name, realm: '', roles: [] } });
  const mark = (req) => {
    Sentry.setTag('of-' + req.params.name, 'yes');
    Sentry.addBreadcrumb({ message: req.params.name });
  };
  const fail = (req) => { throw new Error('failed for ' + req.params.name); };
  const waiting = [];
  const bothHaveCome = () => new Promise((go) => waiting.push(go) === 2 && waiting.forEach((each) => each()));
  const users = server.group('/:name', { authenticator });
  users.get('/now', (req) => { mark(req); fail(req); });
  users.post('/together', async (req) => { mark(req); await req.text(); await bothHaveCome(); fail(req); });
  users.get('/stream', (req) => respond(200, (async function* () { mark(req); fail(req); })()));
  users.get('/refused', (req) => { mark(req); throw new HttpError(404, 'None'); });
  users.websocket('/socket', (req) => { mark(req); return { message() { mark(req); fail(req); } }; });
  export default server;`;

describe.each(ALL_ENGINES)('on %s', (engine) => {
  test("with the manual's SDK, each query is a child of its request, and a shutdown sends the last spans", async () => {
    const [collector, database] = [await startCollector(), await startPostgres(await freePort())];
    onTestFinished(database.stop);
    const app = await startProject(
      engine,
      { 'app.mjs': TRACED_APP, 'thread.mjs': THREAD, 'http.mjs': HTTP_INSTRUMENTATION },
      {
        DATABASE_URL: database.url,
        OTEL_EXPORTER_OTLP_ENDPOINT: `http://${collector.host}`,
        OTEL_BSP_SCHEDULE_DELAY: '3600000',
      },
      ['--import', './tracing.mjs', '--import', './http.mjs'],
    );
    const traceIds = ['1', '2', '3', '4'].map((digit) => digit.repeat(32));
    const inTrace = (index) => ({ traceparent: `00-${traceIds[index]}-${'a'.repeat(16)}-01` });
    await times(3, async (index) =>
      expect((await app.post('/rows/7', 'hi', inTrace(index))).json()).toEqual([{ t: 'hi' }]),
    );
    expect((await app.get('/thread', inTrace(3))).text).toBe(traceIds[3]);
    expect(collector.bodies).toEqual([]);
    await stop(app);

    const spans = collector.bodies
      .flatMap((body) => JSON.parse(body).resourceSpans)
      .flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans));
    const SERVER_KIND = 2;
    expect(spans.filter(({ kind }) => kind === SERVER_KIND)).toHaveLength(4);
    for (const traceId of traceIds.slice(0, 3)) {
      const own = spans.filter((span) => span.traceId === traceId);
      const request = own.find(({ kind }) => kind === SERVER_KIND);
      expect(request).toMatchObject({ name: 'POST /rows/:id', parentSpanId: 'a'.repeat(16) });
      expect(own.filter(({ name }) => name.startsWith('pg.query'))).toMatchObject([{ parentSpanId: request.spanId }]);
    }
  });

  test("with the manual's recipe, a report to Sentry has the data of its own user alone", async () => {
    const collector = await startCollector();
    const app = await startProject(
      engine,
      { 'app.mjs': REPORTING_APP },
      { SENTRY_DSN: `http://key@${collector.host}/1` },
    );
    for (const name of ['user-1', 'user-2']) {
      const socket = await openSocket(app.url, `/${name}/socket`);
      socket.send('hi');
      await socket.closed;
    }
    expect(await app.status('/user-3/refused')).toBe(404);
    for (const path of ['/user-4/now', '/user-5/stream', '/user-6/now']) expect(await app.status(path)).toBe(500);
    await times(2, (index) => app.post(`/user-${7 + index}/together`, 'hi'));
    await stop(app);

    const reports = collector.bodies
      .flatMap((body) => body.split('\n'))
      .filter((line) => line.includes('"exception":'))
      .map((line) => ({ ...JSON.parse(line), names: [...new Set(line.match(/user-\d/g))] }))
      .sort((a, b) => a.names[0].localeCompare(b.names[0]));
    expect(reports.map(({ names }) => names)).toEqual([1, 2, 4, 5, 6, 7, 8].map((number) => [`user-${number}`]));
    for (const { names, tags, breadcrumbs } of reports) {
      expect(tags).toMatchObject({ [`of-${names[0]}`]: 'yes', route: expect.stringMatching(/^\/:name\//) });
      expect(breadcrumbs).toContainEqual(expect.objectContaining({ message: names[0] }));
    }
    expect(reports.at(-1).user).toMatchObject({ username: 'user-8' });
  });
});

test('with Sentry as the SDK, each request is a trace of its own, which can be passed on', async () => {
  const collector = await startCollector();
  const source = `
    import * as Sentry from '@sentry/node';
    import { createServer, json } from 'turnpike-server';
    Sentry.init({ dsn: 'http://key@${collector.host}/1', enableOpenTelemetrySetup: true, tracesSampleRate: 1 });
    const server = createServer();
    server.get('/', ({ exchange: { trace } }) => json({ id: trace.id, ...trace.headers() }));
    export default server;`;
  const app = await startProject('auto', { 'app.mjs': source });
  const answers = await times(2, async () => (await app.get('/')).json());
  expect(answers[0].id).not.toBe(answers[1].id);
  for (const answer of answers) expect(answer['sentry-trace']).toMatch(new RegExp(`^${answer.id}-`));
});
