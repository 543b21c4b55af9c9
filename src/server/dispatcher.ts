import type { Awaitable } from '../base/async.js';
import type { Filter } from '../http/contracts.js';
import type { Exchange } from '../http/exchange/exchange.js';
import type { Location } from '../http/exchange/routed-request.js';
import { RoutedRequest } from '../http/exchange/routed-request.js';
import { INNER_SLASH, routingKey, visiblePath } from '../http/request/path.js';
import type { Params } from '../http/request/request.js';
import type { Reply } from '../http/response/response.js';
import type { Match } from '../router/radix-tree.js';
import { startSpan } from '../tracing/server-span.js';
import type { ErrorHook } from './error-hooks.js';
import type { RequestMetrics } from './request-metrics.js';
import type { Endpoint } from './routing/endpoint.js';
import { withFiltersOnMiss } from './routing/group-misses.js';
import type { Hosts } from './routing/hosts.js';
import type { RouteTable } from './routing/route-table.js';

const NO_PARAMS: Params = Object.freeze({});

function paramsOf(names: readonly string[], captures: readonly string[], wasDecoded: boolean): Params {
  if (names.length === 0) return NO_PARAMS;
  const params: Record<string, string> = {};
  for (let index = 0; index < names.length; index++) {
    const capture = captures[names.length - 1 - index] as string;
    params[names[index] as string] = wasDecoded ? capture.replaceAll(INNER_SLASH, '/') : capture;
  }
  return params;
}

function locationOf({ value: endpoint, captures, length }: Match<Endpoint>, key: string, rawPath: string): Location {
  // A prefix's final slash stays with the subpath, so that it starts with one.
  const subpath = endpoint.isContext ? key.slice(endpoint.label.endsWith('/') ? length - 1 : length) : key;
  const wasDecoded = key !== rawPath;
  return {
    routingKey: key,
    path: wasDecoded ? visiblePath(key) : key,
    subpath: wasDecoded ? visiblePath(subpath) : subpath,
    params: paramsOf(endpoint.names, captures, wasDecoded),
  };
}

function resolve(table: RouteTable, { method, rawPath, source }: Exchange, key: string): Match<Endpoint> {
  if (source.isHandshake) return table.resolveHandshake(key) ?? table.resolve(method, key, source);
  const match = table.resolve(method, key, source);
  if (key === rawPath) table.known.add(method, rawPath, match);
  return match;
}

/** Takes an exchange through normalising, routing and its endpoint's pipeline. */
export class Dispatcher {
  metrics: RequestMetrics | undefined;
  readonly #hosts: Hosts;
  #filters: readonly Filter[] = [];
  #hooks: readonly ErrorHook[] = [];

  constructor(hosts: Hosts) {
    this.#hosts = hosts;
  }

  get errorHooks(): readonly ErrorHook[] {
    return this.#hooks;
  }

  addFilter(filter: Filter, place: 'outermost' | 'innermost' = 'innermost'): void {
    this.#filters = place === 'outermost' ? [filter, ...this.#filters] : [...this.#filters, filter];
  }

  addErrorHook(hook: ErrorHook): void {
    this.#hooks = [...this.#hooks, hook];
  }

  readonly dispatch = (exchange: Exchange): Awaitable<Reply> => {
    const { method, rawPath, source } = exchange;
    const ofHost = this.#hosts.tableFor(source);
    const table = ofHost ?? this.#hosts.own;
    const known = source.isHandshake ? undefined : ofHost?.known.get(method, rawPath);
    const key = known ? rawPath : routingKey(rawPath);
    const match = known ?? (ofHost && key ? resolve(table, exchange, key) : table.badRequest);
    const endpoint = match.value;
    const req = new RoutedRequest(exchange, endpoint, locationOf(match, key ?? '/', rawPath));
    exchange.request = req;
    if (source.body) source.body.limits = endpoint.scope.limits;
    this.metrics?.observe(exchange, endpoint.series);
    const span = exchange.server.allowsTracing ? startSpan(exchange, endpoint.path) : undefined;
    return span ? span.run(this.#run.bind(this, req, table, endpoint)) : this.#run(req, table, endpoint);
  };

  #run(req: RoutedRequest, table: RouteTable, endpoint: Endpoint): Awaitable<Reply> {
    const pipeline = endpoint.inside(this.#filters, this.#hooks);
    const missFilters = endpoint.isRoute ? undefined : table.misses.filtersFor(req.routingKey, endpoint.scope);
    if (missFilters) return withFiltersOnMiss(missFilters, req, pipeline.run(req));
    // The guards run inside the pipeline, where `Endpoint` has put them. Any further ones are not among its steps.
    if (!table.guards.mayHaveFurtherGuards(req)) req.exchange.readers = pipeline;
    return pipeline.run(req);
  }
}
