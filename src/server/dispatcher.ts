import type { Awaitable } from '../base/async.js';
import type { Filter } from '../http/contracts.js';
import type { ClientResolver, Exchange } from '../http/exchange/exchange.js';
import { RoutedRequest } from '../http/exchange/routed-request.js';
import type { Host } from '../http/exchange/server-context.js';
import { ADDRESS, HEADERS, needsOf, partsReadByHook } from '../http/needs.js';
import { INNER_SLASH, routingKey, visiblePath } from '../http/request/path.js';
import type { Params } from '../http/request/request.js';
import type { Reply } from '../http/response/response.js';
import type { Match } from '../router/radix-tree.js';
import { askHooks, type ErrorHook } from './error-hooks.js';
import { withFilters } from './pipeline.js';
import type { RequestMetrics } from './request-metrics.js';
import type { Composed, Endpoint } from './routing/endpoint.js';
import { withFiltersOnMiss } from './routing/group-misses.js';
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

/** Takes an exchange through normalising, routing and its endpoint's pipeline. */
export class Dispatcher {
  resolveClient: ClientResolver | undefined;
  metrics: RequestMetrics | undefined;
  readonly #table: RouteTable;
  readonly #host: Host | undefined;
  readonly #errorHooks: ErrorHook[] = [];
  #filters: readonly Filter[] = [];

  constructor(table: RouteTable, host: Host | undefined) {
    this.#host = host;
    this.#table = table;
  }

  addFilter(filter: Filter, place: 'outermost' | 'innermost' = 'innermost'): void {
    this.#filters = place === 'outermost' ? [filter, ...this.#filters] : [...this.#filters, filter];
  }

  addErrorHook(hook: ErrorHook): void {
    this.#errorHooks.push(hook);
    // A new list makes each endpoint work out its needs again.
    this.#filters = [...this.#filters];
  }

  readonly dispatch = (exchange: Exchange): Awaitable<Reply> => {
    const known = exchange.isHandshake ? undefined : this.#table.known.get(exchange.method, exchange.rawPath);
    const { value: endpoint, captures, length } = known ?? this.#resolve(exchange);
    const path = known ? exchange.rawPath : exchange.routingKey;
    exchange.routingKey = path;
    exchange.host = this.#host;
    exchange.resolveClient = this.resolveClient;
    if (exchange.body) exchange.body.limits = endpoint.scope.limits;
    this.metrics?.observe(exchange, endpoint.label);

    // A prefix's final slash stays with the subpath, so that it starts with one.
    const subpath = endpoint.isContext ? path.slice(endpoint.label.endsWith('/') ? length - 1 : length) : path;
    const wasDecoded = path !== exchange.rawPath;
    const req = new RoutedRequest(
      exchange,
      wasDecoded ? visiblePath(path) : path,
      wasDecoded ? visiblePath(subpath) : subpath,
      paramsOf(endpoint.names, captures, wasDecoded),
      endpoint,
    );
    if (this.#errorHooks.length > 0) this.#offerHooks(req);
    req.isMoved = this.#table.spellings.mayDiffer(path);
    const { run, laterParts } =
      endpoint.composed?.filters === this.#filters ? endpoint.composed : this.#compose(endpoint);
    const missFilters = endpoint.isRoute ? undefined : this.#table.misses.filtersFor(path, endpoint.scope);
    if (missFilters) return withFiltersOnMiss(missFilters, req, run(req));
    // A proxy names the client in headers.
    if (!req.isMoved)
      exchange.laterParts = laterParts & ADDRESS && this.resolveClient ? laterParts | HEADERS : laterParts;
    return run(req);
  };

  #offerHooks(req: RoutedRequest): void {
    req.exchange.askHooks = (error, latest = req) => askHooks(this.#errorHooks, error, latest);
  }

  /** It also sets the exchange's routing key. */
  #resolve(exchange: Exchange): Match<Endpoint> {
    const { method, rawPath, source, isHandshake } = exchange;
    const key = routingKey(rawPath);
    if (key === undefined) return this.#table.badPath;
    exchange.routingKey = key;
    if (isHandshake) return this.#table.resolveHandshake(key) ?? this.#table.resolve(method, key, source);
    const match = this.#table.resolve(method, key, source);
    if (key === rawPath) this.#table.known.add(method, rawPath, match);
    return match;
  }

  #compose(endpoint: Endpoint): Composed {
    const filters = this.#filters;
    const { later } = needsOf([...filters, ...endpoint.steps]);
    const laterParts = this.#errorHooks.reduce((parts, hook) => parts | partsReadByHook(hook), later);
    endpoint.composed = { filters, run: withFilters(filters, endpoint.run), laterParts };
    return endpoint.composed;
  }
}
