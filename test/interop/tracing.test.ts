import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { accessLog, createServer, fixed, HttpError, inThread, json, respond, text } from '../../dist/index.js';
import { makeCertificate } from '../support/certificates.js';
import { ALL_ENGINES } from '../support/engines.js';
import { folder } from '../support/files.js';
import { capture, connect, head, listen, serve } from '../support/http.js';
import { openSocket } from '../support/sockets.js';
import { proxyTo, startUpstream } from '../support/upstreams.js';

const [TRACE_ID, CALLER_ID] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7'];
const traceparent = `00-${TRACE_ID}-${CALLER_ID}-01`;

/** Registers the real SDK until the test ends. The result waits for so many spans to end, and gives them. */
function registerSdk(options = {}) {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)], ...options }).register();
  onTestFinished(() => {
    for (const api of [trace, context, propagation]) api.disable();
  });
  return async (count) => {
    await expect.poll(() => exporter.getFinishedSpans().length).toBe(count);
    return exporter.getFinishedSpans();
  };
}

const child = (name) => trace.getTracer('test').startSpan(name).end();
const outcomeOf = ({ name, status, attributes, events }) => [
  name,
  attributes['http.response.status_code'],
  status.code === SpanStatusCode.ERROR ? attributes['error.type'] : 'no error',
  ...events.map((event) => event.attributes['exception.message']),
];

const passingOn = (server) => server.get('/', (req) => json(req.exchange.trace?.headers() ?? null));

describe.each(ALL_ENGINES)('on %s', (engine) => {
  beforeEach(() => void vi.stubEnv('TURNPIKE_ENGINE', engine));

  test("a span continues the caller's trace, and follows the conventions", async () => {
    const { get } = await serve((server) => server.group('/api').get('/users/:id', fixed(201, 'hi')), {
      trustProxy: ['127.0.0.1'],
    });
    await get('/api/users/before-the-sdk');
    const spans = registerSdk();
    await get('/api/users/7?page=2&access_token=SECRET&sig=SECRET&AWSAccessKeyId=SECRET', {
      traceparent,
      tracestate: 'vendor=1',
      host: '[::1]:8443',
      'user-agent': 'tester',
      'x-forwarded-for': '192.0.2.1',
      'x-forwarded-proto': 'https',
    });
    const [span] = await spans(1);
    expect(span).toMatchObject({ name: 'GET /api/users/:id', kind: SpanKind.SERVER, status: { code: 0 } });
    expect(span.parentSpanContext).toMatchObject({ traceId: TRACE_ID, spanId: CALLER_ID, isRemote: true });
    expect(span.spanContext().traceState.get('vendor')).toBe('1');
    expect(span.attributes).toEqual({
      'http.request.method': 'GET',
      'http.route': '/api/users/:id',
      'http.response.status_code': 201,
      'url.scheme': 'https',
      'url.path': '/api/users/7',
      'url.query': 'page=2&access_token=REDACTED&sig=REDACTED&AWSAccessKeyId=REDACTED',
      'server.address': '::1',
      'server.port': 8443,
      'client.address': '192.0.2.1',
      'network.peer.address': '127.0.0.1',
      'network.protocol.version': '1.1',
      'user_agent.original': 'tester',
    });
  });

  test.each([
    [['127.0.0.1'], 'shop.example:8443, inner.example', ['shop.example', 8443]],
    [['127.0.0.1'], 'not a host', ['app.internal', 3000]],
    [[], 'shop.example', ['app.internal', 3000]],
  ])('trusting %j, a span with the X-Forwarded-Host %j names the server %j', async (trustProxy, given, named) => {
    const spans = registerSdk();
    const { get } = await serve((server) => server.get('/', fixed(200, '')), { trustProxy });
    await get('/', { host: 'app.internal:3000', 'x-forwarded-host': given });
    const [{ attributes }] = await spans(1);
    expect([attributes['server.address'], attributes['server.port']]).toEqual(named);
  });

  test('a span is never named by what a client made up, and req.route is its route', async () => {
    const spans = registerSdk();
    const { get, request, url } = await serve((server) => {
      server.filter(async (req, next) => (await next()).with({ headers: { 'x-route': req.route ?? 'none' } }));
      server.context('/files', fixed(200, ''));
      server.get('/users/:id', fixed(200, ''));
      server.websocket('/rooms/:room', () => ({}));
    });
    const responses = [
      await get('/files/a.txt'),
      await get('/nothing'),
      await get('/%zz'),
      await request('/users/7', { method: 'PURGE' }),
    ];
    await openSocket(url, '/rooms/main');
    expect(responses.map(({ headers }) => headers['x-route'])).toEqual(['/files', 'none', 'none', '/users/:id']);
    const all = await spans(5);
    expect(all.map(outcomeOf)).toEqual([
      ['GET /files', 200, 'no error'],
      ['GET', 404, 'no error'],
      ['GET', 400, 'no error'],
      ['HTTP /users/:id', 405, 'no error'],
      ['GET /rooms/:room', 101, 'no error'],
    ]);
    expect(all[3].attributes).toMatchObject({
      'http.request.method': '_OTHER',
      'http.request.method_original': 'PURGE',
    });
  });

  test("a throw is recorded, and only the server's own failure is an error", async () => {
    capture();
    const spans = registerSdk();
    async function* breaking() {
      yield 'begun';
      throw new RangeError('half way');
    }
    const { get } = await serve((server) => {
      server.onError(() => nextTurn());
      server.get('/throws', () => Promise.reject(new TypeError('no luck')));
      server.get('/odd', () => Promise.reject({ odd: true }));
      server.get('/refuses', () => Promise.reject(new HttpError(403, 'Not yours')));
      server.get('/busy', fixed(503, ''));
      server.get('/breaks', () => respond(200, breaking()));
    });
    for (const path of ['/throws', '/odd', '/refuses', '/busy']) await get(path);
    await expect(get('/breaks')).rejects.toThrow();
    expect((await spans(5)).map(outcomeOf)).toEqual([
      ['GET /throws', 500, 'TypeError', 'no luck'],
      ['GET /odd', 500, '_OTHER', '{ odd: true }'],
      ['GET /refuses', 403, 'no error'],
      ['GET /busy', 503, '503'],
      ['GET /breaks', 200, 'RangeError', 'half way'],
    ]);
  });

  test('a span ends when its client leaves', async () => {
    const spans = registerSdk();
    const waiting = vi.fn(() => new Promise(() => {}));
    const { port } = await serve((server) => server.get('/never', waiting));
    const connection = await connect(port);
    connection.send(head('GET /never'));
    await expect.poll(() => waiting).toHaveBeenCalled();
    await spans(0);
    connection.socket.resetAndDestroy();
    expect((await spans(1)).map(outcomeOf)).toEqual([['GET /never', undefined, 'no error']]);
  });

  test('the span is active in filters, after a body, in onError and in a stream, and outlasts them all', async () => {
    capture();
    const spans = registerSdk();
    async function* body() {
      yield 'first';
      child('stream');
    }
    const { post } = await serve((server) => {
      server.filter(async (_, next) => {
        const response = await next();
        child('filter');
        return response;
      });
      server.onError(() => {
        child('onError');
        return respond(500, body());
      });
      server.post('/', async (req) => {
        await req.bytes();
        child('body');
        throw new Error('no luck');
      });
    });
    await post('/', Buffer.alloc(600_000));
    const all = await spans(5);
    const { spanId } = all[4].spanContext();
    expect(all.map((span) => [span.name, span.parentSpanContext?.spanId])).toEqual([
      ...['body', 'onError', 'filter', 'stream'].map((name) => [name, spanId]),
      ['POST /', undefined],
    ]);
  });

  test('a request that names no valid trace starts its own, whatever was active before', async () => {
    const spans = registerSdk();
    const server = createServer();
    server.get('/', () => text('hello'));
    const { port } = await trace.getTracer('test').startActiveSpan('start', () => listen(server));
    (await connect(port)).send(
      head('GET /', `traceparent: ${traceparent}`) + head('GET /') + head('GET /', 'traceparent: 00-nonsense'),
    );
    const all = await spans(3);
    expect(all.map((span) => span.parentSpanContext?.spanId)).toEqual([CALLER_ID, undefined, undefined]);
    expect(new Set(all.map((span) => span.spanContext().traceId)).size).toBe(3);
  });

  test.runIf(engine === 'node')('each stream of HTTP/2 has a span of its own', async () => {
    const spans = registerSdk();
    const server = createServer();
    server.post('/', async (req) => text(`${await req.text()} ${trace.getActiveSpan().spanContext().traceId}`));
    const { cert, key } = makeCertificate(folder(), 'localhost');
    const { url } = await listen(server, { tls: { cert, key }, http2: true });
    const session = connectHttp2(url, { rejectUnauthorized: false }).on('error', () => {});
    onTestFinished(() => session.destroy());
    const answers = await Promise.all(
      [{ traceparent }, {}].map(async (headers) => {
        const stream = session.request({ ':method': 'POST', ...headers }).end('in');
        await once(stream, 'response');
        return (await stream.toArray()).join('');
      }),
    );
    expect(answers.map((answer) => answer === `in ${TRACE_ID}`)).toEqual([true, false]);
    for (const { attributes } of await spans(2))
      expect(attributes).toMatchObject({ 'network.protocol.version': '2', 'url.scheme': 'https' });
  });

  test('the headers for an upstream name this span, and keep the baggage', async () => {
    const spans = registerSdk();
    const response = await (await serve(passingOn)).get('/', { traceparent, baggage: 'team=main' });
    const { spanId } = (await spans(1))[0].spanContext();
    expect(response.json()).toEqual({ traceparent: `00-${TRACE_ID}-${spanId}-01`, baggage: 'team=main' });
  });

  test('tracing: false makes no span', async () => {
    const spans = registerSdk();
    const { get, server } = await serve(passingOn, { tracing: false });
    expect((await get('/', { traceparent })).json()).toBeNull();
    await server.close();
    await spans(0);
    expect(() => createServer({ tracing: 'off' })).toThrow(/tracing/);
  });

  test('a sampler sees the route, and one that throws fails no request', async () => {
    const errors = capture();
    const shouldSample = (_context, _id, _name, _kind, attributes) => {
      if (attributes['http.route'] === '/broken') throw new Error('bad sampler');
      return { decision: attributes['http.route'] === '/health' ? 0 : 2 };
    };
    const spans = registerSdk({ sampler: { shouldSample } });
    const paths = ['/health', '/broken', '/broken', '/kept'];
    const { status } = await serve((server) => {
      for (const path of new Set(paths)) server.get(path, fixed(200, ''));
    });
    for (const path of paths) expect(await status(path)).toBe(200);
    expect((await spans(1))[0].name).toBe('GET /kept');
    expect(errors().match(/Error: bad sampler/g)).toHaveLength(1);
  });

  test("every line of a traced request has the trace's id, also from a thread", async () => {
    registerSdk();
    vi.stubEnv('TURNPIKE_LOG_FORMAT', 'json');
    const [stdout, stderr] = [capture(process.stdout), capture()];
    const source = "export default (req) => { req.log.warn('in a thread'); throw new Error('no luck'); };";
    const { get, server } = await serve((server) => {
      server.filter(accessLog({ level: 'json' }));
      const authenticator = () => ({ outcome: 'success', principal: { name: 'pat', realm: 'r', roles: [] } });
      server.get('/', { authenticator }, inThread(join(folder({ 'handler.mjs': source }), 'handler.mjs')));
    });
    await get('/', { traceparent });
    await server.close();
    const lines = () => `${stdout()}${stderr()}`.trim().split('\n');
    await expect.poll(lines).toHaveLength(3);
    const entries = lines().map((line) => JSON.parse(line));
    expect(entries).toMatchObject(Array(3).fill({ traceId: TRACE_ID, user: 'pat', requestId: entries[0].requestId }));
  });
});

test("the proxy makes the upstream's span a child of this one", async () => {
  const { get } = await proxyTo((await startUpstream()).url);
  const spans = registerSdk();
  const { headers } = (await get('/', { traceparent })).json();
  const [span] = await spans(1);
  expect(headers.traceparent).toBe(`00-${TRACE_ID}-${span.spanContext().spanId}-01`);
});
