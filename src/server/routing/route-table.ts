import { TurnpikeError } from '../../base/errors.js';
import type { Handler } from '../../http/contracts.js';
import type { RequestSource } from '../../http/exchange/exchange.js';
import { routed } from '../../http/exchange/routed-request.js';
import { respond, statusReply } from '../../http/response/respond.js';
import { type Eligible, type Match, RadixTree } from '../../router/radix-tree.js';
import { GuardedGroups } from '../guards/guarded-groups.js';
import { Guards } from '../guards/guards.js';
import type { Scope } from '../scope.js';
import type { Context } from '../types.js';
import { Endpoint } from './endpoint.js';
import { GroupMisses } from './group-misses.js';
import { KnownPaths } from './known-paths.js';

/** WebSocket routes are kept under a method that no request can have. */
export const WEBSOCKET = 'WebSocket at';

function duplicate(what: string): TurnpikeError {
  return new TurnpikeError('TURNPIKE_DUPLICATE_ROUTE', `${what} is already registered`);
}

/** Everything that is registered, and the rules that choose among it. */
export class RouteTable {
  readonly misses = new GroupMisses();
  readonly known = new KnownPaths();
  readonly guards = new Guards((method, path) => this.resolve(method, path));
  readonly #routesByMethod = new Map<string, RadixTree<Endpoint>>();
  readonly #contexts = new RadixTree<Endpoint>();
  readonly #groups = new GuardedGroups<Endpoint>();
  readonly #otherMethodAnswers = new Map<Endpoint, Endpoint>();
  readonly #notFound: Match<Endpoint>;
  /** For a path or a host that cannot be read. */
  readonly badRequest: Match<Endpoint>;

  constructor(root: Scope) {
    const answering = (handler: Handler): Match<Endpoint> => ({
      value: this.#endpoint('unmatched', '/', root, handler),
      captures: [],
      length: 0,
    });
    this.#notFound = answering(() => null);
    this.badRequest = answering(() => statusReply(400));
  }

  /** Adds all of the paths, or none. */
  addRoute(method: string, paths: readonly string[], scope: Scope, handler: Handler): void {
    const routes = this.#routesByMethod.get(method) ?? new RadixTree<Endpoint>();
    const endpoints = paths.map((path) => this.#endpoint('route', path, scope, handler));
    for (const { pattern, label } of endpoints) {
      if (routes.get(pattern)) throw duplicate(`The route ${method} ${label}`);
    }
    for (const endpoint of endpoints) routes.set(endpoint.pattern, endpoint);
    this.#routesByMethod.set(method, routes);
    this.known.clear();
  }

  addContext(prefix: string, scope: Scope, handler: Handler): Context {
    const endpoint = this.#endpoint('context', prefix, scope, handler);
    const { pattern } = endpoint;
    if (this.#contexts.get(pattern)) throw duplicate(`The context ${prefix}`);
    this.#contexts.set(pattern, endpoint);
    this.known.clear();
    return {
      prefix,
      remove: () => {
        if (this.#contexts.get(pattern) === endpoint) this.#contexts.delete(pattern);
        this.known.clear();
      },
    };
  }

  addGroup(prefix: string, scope: Scope): void {
    // A path in the group that nothing answers gets its 404 only behind the guards, so that it reveals nothing.
    if (scope.guards.length > 0) this.#groups.add(this.#endpoint('context', prefix, scope, () => null));
    this.misses.add(prefix, scope);
    this.known.clear();
  }

  /** The WebSocket route for a handshake. It wins over a GET route of the same path. */
  resolveHandshake(path: string): Match<Endpoint> | undefined {
    return this.#route(WEBSOCKET, path, this.#groups.eligibilityIn(this.#groups.covering(path)));
  }

  /** A route wins, then the longest context, then a 405 for another method's route, and at last a 404. */
  resolve(method: string, path: string, source?: RequestSource): Match<Endpoint> {
    let route = this.#route(method, path);
    if (route && !this.#groups.mayExclude(route.value)) return route;

    const groups = this.#groups.covering(path);
    const isEligible = this.#groups.eligibilityIn(groups);
    if (route && isEligible?.(route.value) === false) route = this.#route(method, path, isEligible);
    // A WebSocket route answers a plain GET with 426.
    route ??= method === 'GET' || method === 'HEAD' ? this.#route(WEBSOCKET, path, isEligible) : undefined;
    if (route) return route;

    if (method === 'OPTIONS' && source) {
      // A CORS preflight belongs to the filters of the route that it asks about, even under a context.
      const asked = this.#route(source.firstHeader('access-control-request-method'), path, isEligible);
      if (asked && asked.value.scope.filters.length > 0) return this.#forOtherMethod(asked);
    }

    const [group] = groups;
    const context = this.#contexts.findPrefix(path, isEligible);
    if (context && (!group || context.length >= group.length)) return context;

    for (const otherMethod of this.#routesByMethod.keys()) {
      const other = this.#route(otherMethod, path, isEligible);
      if (other) return this.#forOtherMethod(other);
    }
    return group ?? this.#notFound;
  }

  #endpoint(kind: 'route' | 'context' | 'unmatched', path: string, scope: Scope, handler: Handler): Endpoint {
    return new Endpoint(kind, path, scope, handler, this.guards);
  }

  #route(method: string, path: string, isEligible?: Eligible<Endpoint>): Match<Endpoint> | undefined {
    const match = this.#routesByMethod.get(method)?.findExact(path, isEligible);
    return match === undefined && method === 'HEAD' ? this.#route('GET', path, isEligible) : match;
  }

  /** A 405, or a 204 for OPTIONS, behind the filters and guards of the route that has the path. */
  #forOtherMethod(route: Match<Endpoint>): Match<Endpoint> {
    const { label, scope } = route.value;
    const endpoint =
      this.#otherMethodAnswers.get(route.value) ??
      this.#endpoint('route', label, scope, (req) => {
        const { exchange, routingKey } = routed(req);
        const allow = this.#allowed(routingKey);
        return exchange.method === 'OPTIONS' ? respond(204, null, { allow }) : statusReply(405, { allow });
      });
    this.#otherMethodAnswers.set(route.value, endpoint);
    return { ...route, value: endpoint };
  }

  #allowed(path: string): string {
    const isEligible = this.#groups.eligibilityIn(this.#groups.covering(path));
    const methods = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'].filter(
      (method) =>
        this.#route(method, path, isEligible) ??
        (method === 'GET' ? this.#route(WEBSOCKET, path, isEligible) : undefined),
    );
    return [...methods, 'OPTIONS'].join(', ');
  }
}
