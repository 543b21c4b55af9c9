import { TurnpikeError } from '../base/errors.js';
import type { Handler } from '../http/contracts.js';
import type { Exchange } from '../http/exchange.js';
import { respond, statusReply } from '../http/respond.js';
import { routed } from '../http/routed-request.js';
import { type Match, RadixTree } from '../router/radix-tree.js';
import { Endpoint } from './endpoint.js';
import type { Scope } from './scope.js';
import type { Context } from './types.js';

function duplicate(what: string): TurnpikeError {
  return new TurnpikeError('TURNPIKE_DUPLICATE_ROUTE', `${what} is already registered`);
}

/** Everything that is registered, and the rules that choose among it. */
export class RouteTable {
  readonly #routesByMethod = new Map<string, RadixTree<Endpoint>>();
  readonly #contexts = new RadixTree<Endpoint>();
  /** The prefixes of guarded groups, each with a 404 behind its guards. */
  readonly #owners = new RadixTree<Endpoint>();
  readonly #otherMethodAnswers = new Map<Endpoint, Endpoint>();
  readonly #notFound: Match<Endpoint>;
  readonly badPath: Match<Endpoint>;

  constructor(root: Scope) {
    const answering = (handler: Handler): Match<Endpoint> => ({
      value: new Endpoint('unmatched', '/', root, handler),
      captures: [],
      length: 0,
    });
    this.#notFound = answering(() => null);
    this.badPath = answering(() => statusReply(400));
  }

  /** Adds all of the paths, or none. */
  addRoute(method: string, paths: readonly string[], scope: Scope, handler: Handler): void {
    const routes = this.#routesByMethod.get(method) ?? new RadixTree<Endpoint>();
    const endpoints = paths.map((path) => new Endpoint('route', path, scope, handler));
    for (const { pattern, label } of endpoints) {
      if (routes.get(pattern)) throw duplicate(`The route ${method} ${label}`);
    }
    for (const endpoint of endpoints) routes.set(endpoint.pattern, endpoint);
    this.#routesByMethod.set(method, routes);
  }

  addContext(prefix: string, scope: Scope, handler: Handler): Context {
    const endpoint = new Endpoint('context', prefix, scope, handler);
    const { pattern } = endpoint;
    if (this.#contexts.get(pattern)) throw duplicate(`The context ${prefix}`);
    this.#contexts.set(pattern, endpoint);
    return {
      prefix,
      remove: () => {
        if (this.#contexts.get(pattern) === endpoint) this.#contexts.delete(pattern);
      },
    };
  }

  /** Of two guarded groups with one prefix, the first answers for it. */
  ownPrefix(prefix: string, scope: Scope): void {
    const endpoint = new Endpoint('context', prefix, scope, () => null);
    if (!this.#owners.get(endpoint.pattern)) this.#owners.set(endpoint.pattern, endpoint);
  }

  resolve(exchange: Exchange): Match<Endpoint> {
    const { method, routingKey: path } = exchange;
    let route = this.#route(method, path);
    if (route?.captures.length === 0) return route;

    const owner = this.#owners.findPrefix(path);
    if (owner && route?.value.intrudesOn(owner.value)) route = this.#route(method, path, owner.value);
    if (route) return route;

    if (method === 'OPTIONS') {
      // A CORS preflight belongs to the filters of the route that it asks about, even under a context.
      const asked = this.#route(exchange.source.firstHeader('access-control-request-method'), path, owner?.value);
      if (asked && asked.value.scope.filters.length > 0) return this.#forOtherMethod(asked);
    }

    const context = this.#contexts.findPrefix(path, owner && ((endpoint) => !endpoint.intrudesOn(owner.value)));
    if (context && (!owner || context.length >= owner.length)) return context;

    for (const otherMethod of this.#routesByMethod.keys()) {
      const other = this.#route(otherMethod, path, owner?.value);
      if (other) return this.#forOtherMethod(other);
    }
    return owner ?? this.#notFound;
  }

  #route(method: string, path: string, owner?: Endpoint): Match<Endpoint> | undefined {
    const match = this.#routesByMethod
      .get(method)
      ?.findExact(path, owner && ((endpoint) => !endpoint.intrudesOn(owner)));
    return match === undefined && method === 'HEAD' ? this.#route('GET', path, owner) : match;
  }

  /** A 405, or a 204 for OPTIONS, behind the filters and guards of the route that has the path. */
  #forOtherMethod(route: Match<Endpoint>): Match<Endpoint> {
    const { label, scope } = route.value;
    const endpoint =
      this.#otherMethodAnswers.get(route.value) ??
      new Endpoint('route', label, scope, (req) => {
        const { method, routingKey } = routed(req).exchange;
        const allow = this.#allowed(routingKey);
        return method === 'OPTIONS' ? respond(204, null, { allow }) : statusReply(405, { allow });
      });
    this.#otherMethodAnswers.set(route.value, endpoint);
    return { ...route, value: endpoint };
  }

  #allowed(path: string): string {
    const owner = this.#owners.findPrefix(path)?.value;
    const methods = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'].filter((method) =>
      this.#route(method, path, owner),
    );
    return [...methods, 'OPTIONS'].join(', ');
  }
}
