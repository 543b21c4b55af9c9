import { posix } from 'node:path';
import { TurnpikeError } from '../../base/errors.js';
import type { Handler } from '../../http/contracts.js';
import type { RequestSource } from '../../http/exchange/exchange.js';
import { routed } from '../../http/exchange/routed-request.js';
import { respond, statusReply } from '../../http/response/respond.js';
import { type Eligible, type Match, RadixTree } from '../../router/radix-tree.js';
import { Spellings } from '../guards/spellings.js';
import type { Scope } from '../scope.js';
import type { Context } from '../types.js';
import { Endpoint, type GuardFinder } from './endpoint.js';
import { GroupMisses } from './group-misses.js';
import { KnownPaths } from './known-paths.js';

/** WebSocket routes are kept under a method that no request can have. */
export const WEBSOCKET = 'WebSocket at';

const NO_OWNERS: readonly Match<Endpoint>[] = [];

function duplicate(what: string): TurnpikeError {
  return new TurnpikeError('TURNPIKE_DUPLICATE_ROUTE', `${what} is already registered`);
}

function eligibilityUnder(owners: readonly Match<Endpoint>[]): Eligible<Endpoint> {
  return owners.length === 0 ? undefined : (endpoint) => owners.every(({ value }) => !endpoint.intrudesOn(value));
}

/** Everything that is registered, and the rules that choose among it. */
export class RouteTable {
  readonly misses = new GroupMisses();
  readonly known = new KnownPaths();
  readonly spellings = new Spellings();
  readonly #routesByMethod = new Map<string, RadixTree<Endpoint>>();
  readonly #contexts = new RadixTree<Endpoint>();
  /** The prefixes of guarded groups, each with a 404 behind its guards. */
  readonly #owners = new RadixTree<Endpoint>();
  readonly #ownerList: Endpoint[] = [];
  readonly #routesWithParameters: Endpoint[] = [];
  readonly #otherMethodAnswers = new Map<Endpoint, Endpoint>();
  readonly #notFound: Match<Endpoint>;
  readonly badPath: Match<Endpoint>;

  constructor(root: Scope) {
    const answering = (handler: Handler): Match<Endpoint> => ({
      value: this.#endpoint('unmatched', '/', root, handler),
      captures: [],
      length: 0,
    });
    this.#notFound = answering(() => null);
    this.badPath = answering(() => statusReply(400));
  }

  /** Adds all of the paths, or none. */
  addRoute(method: string, paths: readonly string[], scope: Scope, handler: Handler): void {
    const routes = this.#routesByMethod.get(method) ?? new RadixTree<Endpoint>();
    const endpoints = paths.map((path) => this.#endpoint('route', path, scope, handler));
    for (const { pattern, label } of endpoints) {
      if (routes.get(pattern)) throw duplicate(`The route ${method} ${label}`);
    }
    for (const endpoint of endpoints) {
      routes.set(endpoint.pattern, endpoint);
      endpoint.mayIntrude = this.#ownerList.some((owner) => endpoint.intrudesOn(owner));
      if (endpoint.names.length > 0) this.#routesWithParameters.push(endpoint);
    }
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

  /** Of two guarded groups with one prefix, the first answers for it. */
  ownPrefix(prefix: string, scope: Scope): void {
    const endpoint = this.#endpoint('context', prefix, scope, () => null);
    if (this.#owners.get(endpoint.pattern)) return;
    this.#owners.set(endpoint.pattern, endpoint);
    this.#ownerList.push(endpoint);
    this.known.clear();
    for (const route of this.#routesWithParameters) route.mayIntrude ||= route.intrudesOn(endpoint);
  }

  /** The WebSocket route for a handshake. It wins over a GET route of the same path. */
  resolveHandshake(path: string): Match<Endpoint> | undefined {
    return this.#route(WEBSOCKET, path, eligibilityUnder(this.#ownersOf(path)));
  }

  resolve(method: string, path: string, source?: RequestSource): Match<Endpoint> {
    let route = this.#route(method, path);
    if (route?.value.mayIntrude === false) return route;

    const owners = this.#ownersOf(path);
    const isEligible = eligibilityUnder(owners);
    if (route && isEligible?.(route.value) === false) route = this.#route(method, path, isEligible);
    // A WebSocket route answers a plain GET with 426.
    route ??= method === 'GET' || method === 'HEAD' ? this.#route(WEBSOCKET, path, isEligible) : undefined;
    if (route) return route;

    if (method === 'OPTIONS' && source) {
      // A CORS preflight belongs to the filters of the route that it asks about, even under a context.
      const asked = this.#route(source.firstHeader('access-control-request-method'), path, isEligible);
      if (asked && asked.value.scope.filters.length > 0) return this.#forOtherMethod(asked);
    }

    const [owner] = owners;
    const context = this.#contexts.findPrefix(path, isEligible);
    if (context && (!owner || context.length >= owner.length)) return context;

    for (const otherMethod of this.#routesByMethod.keys()) {
      const other = this.#route(otherMethod, path, isEligible);
      if (other) return this.#forOtherMethod(other);
    }
    return owner ?? this.#notFound;
  }

  /** A context that covers the routed path too does not count, as the request's own route was carved out of it. */
  readonly #findGuards: GuardFinder = (method, path, routedPath) =>
    [...this.spellings.of(posix.normalize(`/${path}`))].flatMap((spelling) => {
      const { value, length } = this.resolve(method, spelling);
      const prefix = spelling.slice(0, length).replace(/\/?$/, '/');
      return value.isContext && `${routedPath}/`.startsWith(prefix) ? [] : value.scope.guards;
    });

  #endpoint(kind: 'route' | 'context' | 'unmatched', path: string, scope: Scope, handler: Handler): Endpoint {
    if (scope.guards.length > 0) this.spellings.add(path);
    return new Endpoint(kind, path, scope, handler, this.#findGuards);
  }

  #route(method: string, path: string, isEligible?: Eligible<Endpoint>): Match<Endpoint> | undefined {
    const match = this.#routesByMethod.get(method)?.findExact(path, isEligible);
    return match === undefined && method === 'HEAD' ? this.#route('GET', path, isEligible) : match;
  }

  /** The guarded groups that cover a path, longest first, less any that only reaches it through another's prefix. */
  #ownersOf(path: string): readonly Match<Endpoint>[] {
    let next = this.#owners.findPrefix(path);
    if (next === undefined) return NO_OWNERS;
    const all: Match<Endpoint>[] = [];
    while (next) {
      all.push(next);
      next = this.#owners.findPrefix(path, (owner) => all.every(({ value }) => value !== owner));
    }
    const rightful = all.filter(({ value }) => all.every((other) => !value.intrudesOn(other.value)));
    // Groups that intrude on each other all stay, and so shut out each other's routes.
    return all.every((owner) => rightful.includes(owner) || rightful.some(({ value }) => owner.value.intrudesOn(value)))
      ? rightful
      : all;
  }

  /** A 405, or a 204 for OPTIONS, behind the filters and guards of the route that has the path. */
  #forOtherMethod(route: Match<Endpoint>): Match<Endpoint> {
    const { label, scope } = route.value;
    const endpoint =
      this.#otherMethodAnswers.get(route.value) ??
      this.#endpoint('route', label, scope, (req) => {
        const { method, routingKey } = routed(req).exchange;
        const allow = this.#allowed(routingKey);
        return method === 'OPTIONS' ? respond(204, null, { allow }) : statusReply(405, { allow });
      });
    this.#otherMethodAnswers.set(route.value, endpoint);
    return { ...route, value: endpoint };
  }

  #allowed(path: string): string {
    const isEligible = eligibilityUnder(this.#ownersOf(path));
    const methods = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'].filter(
      (method) =>
        this.#route(method, path, isEligible) ??
        (method === 'GET' ? this.#route(WEBSOCKET, path, isEligible) : undefined),
    );
    return [...methods, 'OPTIONS'].join(', ');
  }
}
