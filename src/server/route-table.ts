import { TurnpikeError } from '../base/errors.js';
import type { Handler } from '../http/contracts.js';
import type { Exchange } from '../http/exchange.js';
import { respond, statusReply } from '../http/respond.js';
import { routed } from '../http/routed-request.js';
import { type Match, RadixTree } from '../router/radix-tree.js';
import { Endpoint } from './endpoint.js';
import type { Scope } from './scope.js';
import type { Context } from './types.js';

interface Route {
  readonly endpoint: Endpoint;
  /** Answers the methods that the path lacks, behind this route's filters and guards. */
  readonly otherMethods: Endpoint;
}

function duplicate(what: string): TurnpikeError {
  return new TurnpikeError('TURNPIKE_DUPLICATE_ROUTE', `${what} is already registered`);
}

function pointedAt(match: Match<unknown>, endpoint: Endpoint): Match<Endpoint> {
  return { value: endpoint, captures: match.captures, length: match.length };
}

/** Everything that is registered, and the rules that choose among it. */
export class RouteTable {
  readonly #routesByMethod = new Map<string, RadixTree<Route>>();
  readonly #contexts = new RadixTree<Endpoint>();
  /** The prefixes of guarded groups, each with a 404 behind its guards. */
  readonly #owners = new RadixTree<Endpoint>();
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
    const routes = this.#routesByMethod.get(method) ?? new RadixTree<Route>();
    const endpoints = paths.map((path) => new Endpoint('route', path, scope, handler));
    for (const { pattern, label } of endpoints) {
      if (routes.get(pattern)) throw duplicate(`The route ${method} ${label}`);
    }
    const answerOtherMethod: Handler = (req) => {
      const { method: asked, routingKey } = routed(req).exchange;
      const allow = this.#allowed(routingKey);
      return asked === 'OPTIONS' ? respond(204, null, { allow }) : statusReply(405, { allow });
    };
    for (const endpoint of endpoints) {
      const otherMethods = new Endpoint('route', endpoint.label, scope, answerOtherMethod);
      routes.set(endpoint.pattern, { endpoint, otherMethods });
    }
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
    if (route?.captures.length === 0) return pointedAt(route, route.value.endpoint);

    const owner = this.#owners.findPrefix(path);
    if (owner && route?.value.endpoint.intrudesOn(owner.value)) route = this.#route(method, path, owner.value);
    if (route) return pointedAt(route, route.value.endpoint);

    if (method === 'OPTIONS') {
      // A CORS preflight belongs to the filters of the route that it asks about, even under a context.
      const asked = this.#route(exchange.firstHeader('access-control-request-method'), path, owner?.value);
      if (asked && asked.value.endpoint.scope.filters.length > 0) return pointedAt(asked, asked.value.otherMethods);
    }

    const context = this.#contexts.findPrefix(path, owner && ((endpoint) => !endpoint.intrudesOn(owner.value)));
    if (context && (!owner || context.length >= owner.length)) return context;

    for (const otherMethod of this.#routesByMethod.keys()) {
      const other = this.#route(otherMethod, path, owner?.value);
      if (other) return pointedAt(other, other.value.otherMethods);
    }
    return owner ?? this.#notFound;
  }

  #route(method: string, path: string, owner?: Endpoint): Match<Route> | undefined {
    const match = this.#routesByMethod
      .get(method)
      ?.findExact(path, owner && (({ endpoint }) => !endpoint.intrudesOn(owner)));
    return match === undefined && method === 'HEAD' ? this.#route('GET', path, owner) : match;
  }

  #allowed(path: string): string {
    const owner = this.#owners.findPrefix(path)?.value;
    const methods = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'].filter((method) =>
      this.#route(method, path, owner),
    );
    return [...methods, 'OPTIONS'].join(', ');
  }
}
