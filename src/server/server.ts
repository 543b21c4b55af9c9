import {
  aBoolean,
  aDuration,
  aFunction,
  anInteger,
  aString,
  checkArgument,
  checkOptions,
  listOf,
  type Rules,
  rule,
} from '../base/options.js';
import { redisSettings, someRedis } from '../bus/redis-settings.js';
import type { Service } from '../engine/contract.js';
import { accessLog } from '../filters/access-log.js';
import { hostPatternOf } from '../http/request/hostname.js';
import { type Listing, ROUTE_LIST } from '../http/route-list.js';
import { Dispatcher } from './dispatcher.js';
import { askHooks } from './error-hooks.js';
import { createGroup } from './group.js';
import { inject } from './inject.js';
import { redirectingDispatch } from './lifecycle/https-redirect.js';
import { Lifecycle } from './lifecycle/lifecycle.js';
import { LiveSide } from './lifecycle/live-side.js';
import { DEFAULT_GRACE_MS, DEFAULT_HOST, DEFAULT_PORT, LISTEN_RULES, SHUTDOWN_IDLE_MS } from './lifecycle/options.js';
import { WORKER_CONTROLS, type WorkerControls } from './lifecycle/worker-controls.js';
import { Hosts } from './routing/hosts.js';
import { RouteTable } from './routing/route-table.js';
import { LIMIT_RULES, rootScope } from './scope.js';
import { trustingProxies } from './trusted-proxies.js';
import type { RouteOptions, Server, ServerOptions } from './types.js';

const SERVER_RULES: Rules<ServerOptions> = {
  ...LIMIT_RULES,
  sendTimeoutMs: aDuration(1),
  minUploadBytesPerSecond: anInteger(0),
  trustProxy: listOf(aString),
  redis: someRedis,
  tracing: aBoolean,
};

const someNames = rule(
  'a host name, or a list of them',
  (value) => [value].flat().length > 0 && [value].flat().every(aString.accepts),
);
const aSignal = rule('an AbortSignal', (value) => value instanceof AbortSignal);

/**
 * Makes a server with no routes. Export it for `turnpike run`, or call `listen`.
 *
 * @example
 * const server = createServer();
 * server.get('/hello/:name', (req) => text(`Hello, ${req.params.name}`));
 * await server.listen({ port: 8000 });
 */
export function createServer(options: ServerOptions = {}): Server {
  checkOptions('createServer', options, SERVER_RULES);
  const { sendTimeoutMs = 60_000, minUploadBytesPerSecond = 1024, trustProxy = [] } = options;
  const scope = rootScope(options);
  const table = new RouteTable(scope);
  const live = new LiveSide(redisSettings(options.redis));
  const { topics, connections, socketSettings } = live;
  const hosts = new Hosts(table);
  const dispatcher = new Dispatcher(hosts);
  const lifecycle = new Lifecycle(live);
  const serviceTrusting = (proxies: readonly string[]): Service => ({
    dispatch: dispatcher.dispatch,
    context: {
      resolveClient: trustingProxies(proxies),
      allowsTracing: options.tracing ?? true,
      askHooks: (error, req) => askHooks(dispatcher.errorHooks, error, req),
      keepOpen: (connection) => connections.add(connection),
      takePermit: (quota) => topics.bus.takePermit(quota),
    },
    sendTimeoutMs,
    minUploadBytesPerSecond,
    socketSettings,
  });
  let service = serviceTrusting(trustProxy);

  const listing: Listing = { routes: [] };
  const server: Server = {
    ...createGroup(table, live, '', scope, listing),
    host(given: string | readonly string[], hostOptions: RouteOptions = {}) {
      checkArgument('host', 'the name', given, someNames);
      const names = [...new Set([given].flat().map((name) => hostPatternOf('host', name)))];
      const hostScope = { ...scope, hosts: names };
      const hostTable = new RouteTable(hostScope);
      const group = createGroup(hostTable, live, '', hostScope, { ...listing, hosts: names }).group('/', hostOptions);
      hosts.add(names, hostTable);
      return group as never;
    },
    filter(filter) {
      checkArgument('filter', 'the filter', filter, aFunction);
      dispatcher.addFilter(filter);
    },
    onError(hook) {
      checkArgument('onError', 'the hook', hook, aFunction);
      dispatcher.addErrorHook(hook);
    },
    onDrain(hook) {
      checkArgument('onDrain', 'the hook', hook, aFunction);
      lifecycle.drainHooks.push(hook);
    },
    onShutdown(hook) {
      checkArgument('onShutdown', 'the hook', hook, aFunction);
      lifecycle.shutdownHooks.push(hook);
    },
    publish: (topic, message) => topics.publish(topic, message),
    subscribe(topic, readOptions = {}) {
      checkOptions('subscribe', readOptions, { signal: aSignal });
      return topics.read(topic, readOptions.signal);
    },
    async listen(listenOptions = {}) {
      checkOptions('listen', listenOptions, LISTEN_RULES);
      const { host = DEFAULT_HOST, port = DEFAULT_PORT } = listenOptions;
      return (await lifecycle.listen(service, { ...listenOptions, host, port, isShared: false })).address;
    },
    async close(closeOptions = {}) {
      checkOptions('close', closeOptions, { graceMs: aDuration() });
      return lifecycle.close({ graceMs: closeOptions.graceMs ?? DEFAULT_GRACE_MS, idleMs: SHUTDOWN_IDLE_MS });
    },
    inject: ((request) => inject(service, request)) as Server['inject'],
  };

  const controls: WorkerControls = {
    version: 2,
    answersChallenges: true,
    listen(binding, { trustProxy: ranges, metrics, output, cluster, redirectPort, acmeFolders, onDrain, onClosed }) {
      lifecycle.drainHooks.push(onDrain);
      lifecycle.onClosed = onClosed;
      const log = output === 'none' ? undefined : accessLog({ level: output });
      if (log) dispatcher.addFilter(log, 'outermost');
      if (ranges) service = serviceTrusting(ranges);
      dispatcher.metrics = metrics;
      const plain =
        redirectPort === undefined
          ? undefined
          : { port: redirectPort, dispatch: redirectingDispatch(dispatcher, binding.port, log, acmeFolders) };
      return lifecycle.listen(service, binding, cluster, plain);
    },
    stopAccepting: () => lifecycle.stopAccepting(),
    close: (drain) => lifecycle.close(drain),
  };
  Object.defineProperty(server, ROUTE_LIST, { value: listing.routes });
  return Object.defineProperty(server, WORKER_CONTROLS, { value: controls });
}
