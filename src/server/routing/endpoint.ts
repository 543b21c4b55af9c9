import type { Awaitable } from '../../base/async.js';
import type { Filter, Handler } from '../../http/contracts.js';
import type { Route, RoutedRequest } from '../../http/exchange/routed-request.js';
import type { Parts } from '../../http/needs.js';
import type { Reply } from '../../http/response/response.js';
import { type Pattern, parsePattern } from '../../router/pattern.js';
import { type Guard, withGuards } from '../guards/guard.js';
import { handlerStep, type Step, withFilters } from '../pipeline.js';
import type { Scope } from '../scope.js';

const nameLists = new Map<string, readonly string[]>();

/** Routes mostly have the same few parameters, and can share one list of them. */
function shared(names: readonly string[]): readonly string[] {
  const list = nameLists.get(names.join()) ?? names;
  nameLists.set(names.join(), list);
  return list;
}

/** Finds the guards that cover a path, for a request that was routed by another path. */
export type GuardFinder = (method: string, path: string, routedPath: string) => readonly Guard[];

export interface Composed {
  /** The server's filters as they were then. */
  readonly filters: readonly Filter[];
  readonly run: Step;
  readonly laterParts: Parts;
}

/** Where routing can end: a route, a context, or one of Turnpike's own answers. Its pipeline is composed once. */
export class Endpoint implements Route {
  /** The pattern as it was registered, for metrics. */
  readonly label: string;
  readonly pattern: Pattern;
  readonly scope: Scope;
  readonly isRoute: boolean;
  readonly isContext: boolean;
  /** These are copied from the pattern and the scope, so that a request touches fewer objects. */
  readonly names: readonly string[];
  readonly attributes: Scope['attributes'];
  /** The filters of groups and of the endpoint itself, then the guards, then the handler. */
  readonly run: Step;
  /** The same functions, for working out what they need of a request. */
  readonly steps: readonly object[];
  /** The pipeline inside the server's filters. The dispatcher composes it at the first request. */
  composed: Composed | undefined;
  /** It intrudes on some guarded group, so a request for it must be checked against the groups that cover its path. */
  mayIntrude = false;
  readonly #isParameter: readonly boolean[];
  readonly #findGuards: GuardFinder;

  constructor(
    kind: 'route' | 'context' | 'unmatched',
    path: string,
    scope: Scope,
    handler: Handler,
    findGuards: GuardFinder,
  ) {
    this.#findGuards = findGuards;
    this.label = kind === 'unmatched' ? '(unmatched)' : path;
    this.pattern = parsePattern(path);
    this.#isParameter = path.split('/').map((segment) => segment.startsWith(':'));
    this.scope = scope;
    this.isRoute = kind === 'route';
    this.isContext = kind === 'context';
    this.names = shared(this.pattern.names);
    this.attributes = scope.attributes;
    this.steps = [...scope.filters, ...scope.guards.map(({ authenticator }) => authenticator), handler];
    this.run = withFilters(scope.filters, withGuards(scope.guards, handlerStep(handler)));
  }

  guardMoved(req: RoutedRequest, step: Step): Awaitable<Reply> {
    const routedPath = req.exchange.routingKey;
    const segments = this.isContext ? this.label.replace(/\/$/, '').split('/').length : 0;
    const prefix = routedPath.split('/', segments).join('/');
    const paths = [req.path, req.subpath === '' ? prefix : `${prefix}/${req.subpath}`];
    const covering = new Set(paths.flatMap((path) => this.#findGuards(req.method, path, routedPath)));
    const settled = req.with({});
    settled.isMoved = false;
    const unpassed = [...covering].filter((guard) => !this.scope.guards.includes(guard));
    return withGuards(unpassed, step)(settled);
  }

  /** Whether this would take part of a guarded group's prefix as a mere parameter, and so bypass its guard. */
  intrudesOn(owner: Endpoint): boolean {
    return (
      owner.label !== '/' && owner.#isParameter.some((isParameter, index) => !isParameter && this.#isParameter[index])
    );
  }
}
