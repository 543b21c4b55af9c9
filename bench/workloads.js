// What is measured. An entry is a server, and how its settings or load differ from its workload's.
// A target is the least median ratio of one entry's rate to another's.

import { readFileSync } from 'node:fs';
import { postgresProgram, startPostgres } from '../test/support/postgres.js';
import { basic, request } from './lib/client.js';
import { CORES, freePort, isOnPath } from './lib/processes.js';
import { SERVER_NAMES, startServer } from './lib/servers.js';
import { SMALL_FILES } from './lib/site.js';

const HELLO = '{"message":"Hello, World!"}';
const ORDER = JSON.stringify({
  customer: 'c-1024',
  items: Array.from({ length: 14 }, (_, index) => ({
    sku: `sku-${1000 + index}`,
    title: `Article number ${index}`,
    quantity: 2,
    price: 19.5,
  })),
});
const TRACEPARENT = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01';
const BROWSER = {
  'User-Agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  Accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8',
  'Accept-Encoding': 'gzip, deflate, br, zstd',
  'Accept-Language': 'en-GB,en;q=0.9',
  Connection: 'keep-alive',
  Cookie: 'theme=dark; session=0123456789abcdef0123456789abcdef; consent=yes',
  Referer: 'https://shop.example/orders',
  'Sec-Ch-Ua': '"Chromium";v="140", "Not=A?Brand";v="24"',
  'Sec-Ch-Ua-Mobile': '?0',
  'Sec-Ch-Ua-Platform': '"Linux"',
  'Sec-Fetch-Dest': 'document',
  'Sec-Fetch-Mode': 'navigate',
  'Sec-Fetch-Site': 'same-origin',
};

const servers = (...names) => names.map((name) => ({ name, server: name }));
const variant = (name, differences) => ({ name, server: 'Turnpike', ...differences });
const list = (length, make) => Array.from({ length }, (_, index) => make(index));

const loggedStack = [
  variant('Turnpike', { settings: { output: 'info' } }),
  { name: 'nginx + Fastify', server: 'nginx', settings: { upstream: 'Fastify' } },
];

/** The same work on Node's engine, with every server on Node 26. The bare server joins in where a target names it. */
const onNode26 = ({ id, title, settings, entries, nodeTargets, ...rest }) => ({
  ...rest,
  id: `node-${id}`,
  title: `${title}, on Node's engine`,
  settings: { ...settings, engine: 'node', nodeMajor: 26 },
  entries: nodeTargets?.['Turnpike / bare node:net'] ? [...entries, ...servers('bare node:net')] : entries,
  targets: nodeTargets ?? rest.targets,
});
const onBothEngines = (workload) => [workload, onNode26(workload)];

/** PostgreSQL shares its core with the load, and its CPU is not counted. */
async function startDatabase() {
  const databasePort = await freePort();
  const database = await startPostgres(databasePort, CORES.load === undefined ? [] : ['taskset', '-c', CORES.load]);
  await database.query(`create table articles (id integer primary key, title text);
    insert into articles select id, 'Article ' || id from generate_series(1, 10000) id`);
  return { settings: { databasePort }, stop: database.stop };
}

/** The server behind the proxies is nginx. It shares its core with the load, and its CPU is not counted. */
async function startUpstream(site) {
  const { port, stop } = await startServer('nginx', site, { core: CORES.load });
  return { settings: { proxyPort: port }, stop };
}

export function workloads(site) {
  const get = (path, body, headers) => [{ path, headers: { ...BROWSER, ...headers }, expected: () => body }];
  const hello = get('/json', HELLO);
  const awaiting = (prefix = '', headers = {}) =>
    get(`${prefix}/await/7`, '{"id":"7","message":"Hello, World!"}', headers);
  const posting = (path) => [
    {
      method: 'POST',
      path,
      headers: { ...BROWSER, 'Content-Type': 'application/json' },
      body: ORDER,
      expected: () => ORDER,
    },
  ];
  const helping = get('/helper/7', '{"id":"7","language":"en-GB"}');
  const inTrace = (seen) => get('/traced/7', `{"id":"7","trace":"${seen}"}`, { Traceparent: TRACEPARENT });
  const withSdk = (server) => ({
    name: `${server} with the SDK`,
    server,
    settings: { isTraced: true },
    requests: inTrace(TRACEPARENT.split('-')[1]),
  });
  const fromShop = { Origin: 'https://shop.example', Authorization: site.bearer };
  const httpServers = SERVER_NAMES.filter((name) => !['ws', 'Socket.IO', 'bare node:net'].includes(name));
  const fileServers = servers(...httpServers.filter((name) => name !== 'hyper-express'));
  const loggedIn = (path) => async (url) => {
    const { headers } = await request(`${url}/login`, { method: 'POST', body: JSON.stringify(site.login) });
    return get(path, HELLO, { Cookie: `${BROWSER.Cookie}; ${headers['set-cookie'][0].split(';')[0]}` });
  };
  const overSockets = (path, event, isBroadcast) => {
    const text = 'x'.repeat(100);
    const socketIo = {
      path: '/socket.io/?EIO=4&transport=websocket',
      greeting: '40',
      message: `42["${event}","${text}"]`,
    };
    return {
      tool: 'sockets',
      isPerCpuSecond: true,
      settings: { hasSockets: true },
      requests: [{ path, message: text, isBroadcast }],
      entries: [
        ...servers('Turnpike', 'bare engine', 'ws'),
        { ...servers('Socket.IO')[0], requests: [{ ...socketIo, isBroadcast }] },
      ],
    };
  };
  // Text is asked for with no encoding, so that every server sends the same bytes.
  const file = (name, prefix = '', headers = {}) => [
    {
      path: `${prefix}/${name}`,
      headers: { ...BROWSER, 'Accept-Encoding': 'identity', ...headers },
      expected: () => readFileSync(`${site.root}/${name}`),
    },
  ];
  const smallFiles = list(SMALL_FILES.count, (index) => file(`small/${index}.bin`, '', BROWSER)[0]);
  const things = (count) => ({
    settings: { routes: count },
    // As many distinct requests either way, so that the load generator does the same work.
    requests: list(1000, (index) => ({
      path: `/api/thing-${String(index % count).padStart(4, '0')}/${index}`,
      expected: () => HELLO,
    })),
  });
  const withBasic = file('1k.html', '/basic', { Authorization: site.basic });
  const guesses = list(5000, (index) => ({
    path: '/basic/1k.html',
    headers: { Authorization: basic('bench', `guess ${index}`) },
  }));

  return [
    {
      id: 'json',
      title: 'JSON route',
      isQuick: true,
      requests: hello,
      entries: servers(...httpServers),
      targets: { 'Turnpike / bare engine': 0.92, 'Turnpike / nginx': 1, 'Turnpike / Fastify': 2.2 },
    },
    {
      id: 'async',
      title: 'Async handler with no I/O',
      requests: get('/async', HELLO),
      entries: servers('Turnpike', 'bare engine', 'Fastify', 'hyper-express'),
      targets: { 'Turnpike / bare engine': 0.9 },
    },
    {
      id: 'await',
      title: 'Handler that awaits',
      isQuick: true,
      requests: awaiting(),
      entries: servers('Turnpike', 'bare engine', 'Fastify', 'hyper-express'),
      targets: { 'Turnpike / bare engine': 0.85, 'Turnpike / Fastify': 1.5 },
    },
    {
      id: 'await-guarded',
      title: 'Handler that awaits, guarded',
      entries: [
        variant('cors and JWT', { requests: awaiting('/shop', fromShop) }),
        variant('open route', { requests: awaiting('', fromShop) }),
      ],
      targets: { 'cors and JWT / open route': 0.85 },
    },
    {
      id: 'stack',
      title: 'Handler that awaits and passes req on, log on',
      requests: helping,
      entries: loggedStack,
      targets: { 'Turnpike / nginx + Fastify': 3 },
    },
    isOnPath(postgresProgram('postgres')) && {
      id: 'database',
      title: 'One row from PostgreSQL',
      startService: startDatabase,
      requests: get('/rows/7', '{"id":7,"title":"Article 7"}'),
      entries: servers('Turnpike', 'Fastify'),
    },
    {
      id: 'filters',
      title: "Parameters, three filters and a browser's headers",
      requests: [
        {
          path: '/users/42/orders/1337',
          headers: BROWSER,
          expected: () => `{"user":"42","order":"1337","agent":${BROWSER['User-Agent'].length}}`,
        },
      ],
      entries: servers('Turnpike', 'bare engine'),
      targets: { 'Turnpike / bare engine': 0.8 },
    },
    {
      id: 'post',
      title: '1 KB JSON POST, parsed and echoed',
      requests: posting('/echo'),
      entries: servers('Turnpike', 'bare engine', 'Fastify', 'hyper-express', 'Hono', 'Bun'),
      targets: { 'Turnpike / bare engine': 0.92, 'Turnpike / Fastify': 1.8 },
    },
    {
      id: 'validated',
      title: '1 KB JSON POST, checked by zod',
      requests: posting('/orders'),
      entries: servers('Turnpike', 'Fastify'),
      targets: { 'Turnpike / Fastify': 1.5 },
    },
    {
      id: 'features',
      title: 'JSON route, with one feature on',
      requests: loggedIn('/json'),
      entries: [
        variant('session', { requests: loggedIn('/session') }),
        variant('rate limit', { requests: loggedIn('/limited') }),
        variant('a WebSocket route', { settings: { hasSockets: true } }),
        variant('open route'),
      ],
      targets: { 'session / open route': 0.8, 'rate limit / open route': 0.6, 'a WebSocket route / open route': 0.98 },
    },
    {
      id: 'echo',
      title: 'WebSocket echo, for each CPU second',
      ...overSockets('/socket', 'echo', false),
      targets: { 'Turnpike / bare engine': 0.85 },
    },
    {
      id: 'broadcast',
      title: 'Broadcast to 1,000 sockets, for each CPU second',
      connections: 1000,
      ...overSockets('/room', 'room', true),
      targets: { 'Turnpike / bare engine': 0.9 },
    },
    {
      id: 'routes',
      title: 'Many routes',
      entries: [variant('1,000 routes', things(1000)), variant('10 routes', things(10))],
      targets: { '1,000 routes / 10 routes': 0.95 },
    },
    {
      id: 'file-1k',
      title: 'Cached 1 KB file',
      isQuick: true,
      requests: file('1k.html'),
      entries: fileServers,
      targets: { 'Turnpike / nginx': 1.35 },
    },
    {
      id: 'file-304',
      title: 'Cached 1 KB file, 304',
      requests: file('1k.html'),
      revalidates: true,
      entries: servers('Turnpike', 'nginx'),
      targets: { 'Turnpike / nginx': 1.2 },
    },
    {
      id: 'file-100k',
      title: 'Cached 100 KB file',
      requests: file('100k.bin'),
      entries: fileServers,
      targets: { 'Turnpike / nginx': 1 },
    },
    {
      id: 'file-100m',
      title: '100 MB file, 4 connections',
      requests: file('100m.bin'),
      connections: 4,
      isBulk: true,
      entries: servers('Turnpike', 'nginx', 'Caddy', 'Bun'),
      targets: { 'Turnpike / nginx': 1 },
    },
    {
      id: 'many-files',
      title: '10,000 files of 4 KB, at random',
      requests: smallFiles,
      entries: [
        variant('fitting the cache'),
        variant('ten times the cache', { settings: { cacheSize: (SMALL_FILES.count * SMALL_FILES.bytes) / 10 } }),
        ...servers('nginx'),
      ],
      targets: {
        'fitting the cache / nginx': 1.05,
        'ten times the cache / nginx': 0.6,
      },
    },
    site.certificate && {
      id: 'https',
      title: '1 KB file over HTTPS',
      requests: file('1k.html'),
      settings: { tls: site.certificate },
      entries: servers('Turnpike', 'nginx'),
      targets: { 'Turnpike / nginx': 1 },
    },
    ...onBothEngines({
      id: 'helper',
      title: 'Handler that awaits and passes req on',
      requests: helping,
      entries: servers('Turnpike', 'Fastify'),
      nodeTargets: { 'Turnpike / Fastify': 1.3, 'Turnpike / bare node:net': 0.92 },
    }),
    ...onBothEngines({
      id: 'traced',
      title: 'Handler that awaits, with and without OpenTelemetry',
      requests: inTrace('none'),
      settings: { readsTrace: true },
      entries: [withSdk('Turnpike'), withSdk('Fastify'), ...servers('Turnpike', 'Fastify')],
      // What the SDK costs a server is the difference in CPU time between its two entries.
      targets: {
        'Turnpike with the SDK / Fastify with the SDK': 1,
        'Turnpike with the SDK / Turnpike': undefined,
        'Fastify with the SDK / Fastify': undefined,
      },
    }),
    ...onBothEngines({
      id: 'hono',
      title: 'A mounted Hono application',
      requests: get('/hono/json', HELLO),
      settings: { hasHono: true },
      entries: servers('Turnpike', 'Hono'),
      targets: { 'Turnpike / Hono': 0.6 },
    }),
    ...onBothEngines({
      id: 'response',
      title: 'Handler that returns Response.json',
      requests: hello,
      entries: [variant('Turnpike', { requests: get('/response', HELLO) }), ...servers('Fastify')],
      targets: { 'Turnpike / Fastify': 0.85 },
    }),
    ...onBothEngines({
      id: 'proxy',
      title: 'A small answer through the proxy',
      startService: startUpstream,
      requests: get('/far/json', HELLO),
      entries: servers('Turnpike', 'nginx', 'Caddy'),
      targets: { 'Turnpike / Caddy': 1.5, 'Turnpike / nginx': 0.5 },
    }).filter(() => isOnPath('nginx')),
    onNode26({
      id: 'json',
      title: 'JSON route',
      requests: hello,
      entries: servers('Turnpike', 'Fastify'),
      nodeTargets: { 'Turnpike / Fastify': 1.45, 'Turnpike / bare node:net': 0.92 },
    }),
    onNode26({
      id: 'post',
      title: '1 KB JSON POST, parsed and echoed',
      requests: posting('/echo'),
      entries: servers('Turnpike', 'Fastify'),
      nodeTargets: { 'Turnpike / Fastify': 1.45, 'Turnpike / bare node:net': 0.92 },
    }),
    onNode26({
      id: 'file',
      title: 'Cached 1 KB file',
      requests: file('1k.html'),
      entries: servers('Turnpike', 'nginx', 'Fastify'),
      nodeTargets: { 'Turnpike / nginx': 0.95, 'Turnpike / bare node:net': 0.92 },
    }),
    onNode26({
      id: 'stack',
      title: 'Handler that awaits and passes req on, log on',
      requests: helping,
      entries: loggedStack,
    }),
    site.certificate &&
      onNode26({
        id: 'https',
        title: '1 KB file over HTTPS',
        requests: file('1k.html'),
        settings: { tls: site.certificate },
        entries: servers('Turnpike', 'nginx'),
      }),
    site.certificate &&
      isOnPath('h2load') && {
        id: 'http2',
        title: '1 KB file over HTTP/2, under h2load',
        tool: 'h2load',
        requests: file('1k.html'),
        settings: { tls: site.certificate, http2: true, engine: 'node' },
        entries: servers('Turnpike', 'nginx'),
      },
    {
      id: 'guarded',
      title: 'Guarded 1 KB file, cached login',
      isQuick: true,
      requests: withBasic,
      entries: [
        variant('Basic'),
        variant('JWT', { requests: file('1k.html', '/jwt', { Authorization: site.bearer }) }),
        variant('open file', { requests: file('1k.html') }),
        ...servers('Caddy'),
      ],
      targets: { 'Basic / open file': 0.85, 'JWT / open file': 0.85, 'Basic / Caddy': 5 },
    },
    {
      id: 'flood',
      title: 'JSON route during a wrong-password flood',
      requests: hello,
      entries: [variant('flooded', { flood: guesses }), variant('quiet')],
      targets: { 'flooded / quiet': 0.7 },
    },
    {
      id: 'observed',
      title: 'JSON route with the log or metrics on',
      requests: hello,
      entries: [
        variant('access log', { settings: { output: 'info' } }),
        variant('metrics', { settings: { metrics: true } }),
        variant('both off'),
      ],
      targets: { 'access log / both off': 0.75, 'metrics / both off': 0.93 },
    },
    {
      id: 'workers',
      title: 'JSON route, unpinned: the load shares the cores',
      requests: hello,
      isPinned: false,
      entries: [variant('2 workers', { settings: { workers: 2 } }), variant('1 worker')],
    },
    {
      id: 'connections',
      title: 'JSON route, by connections (5 s rounds)',
      requests: hello,
      seconds: 5,
      entries: [variant('10,000 connections', { connections: 10_000 }), variant('64 connections')],
    },
    {
      id: 'pipelined',
      title: 'JSON route, 16 requests pipelined',
      requests: hello,
      pipelining: 16,
      entries: servers('Turnpike', 'bare engine', 'Fastify', 'nginx'),
    },
  ].filter(Boolean);
}
