import type { Awaitable } from '../../base/async.js';
import type { Filter, Handler } from '../../http/contracts.js';
import type { Readers } from '../../http/exchange/exchange.js';
import type { AdmittedRequest, Route, RoutedRequest } from '../../http/exchange/routed-request.js';
import type { Reply } from '../../http/response/response.js';
import { type Pattern, parsePattern } from '../../router/pattern.js';
import type { Guarded } from '../guards/guard.js';
import type { Guards } from '../guards/guards.js';
import { handlerStep, type Step, withFilters } from '../pipeline.js';
import type { Scope } from '../scope.js';

const nameLists = new Map<string, readonly string[]>();

/** Routes mostly have the same few parameters, and can share one list of them. */
function shared(names: readonly string[]): readonly string[] {
  const list = nameLists.get(names.join()) ?? names;
  nameLists.set(names.join(), list);
  return list;
}

/** An endpoint's pipeline inside the server's filters. */
export interface Composed extends Readers {
  /** The server's filters as they were then. */
  readonly filters: readonly Filter[];
  readonly run: Step;
}

/** Where routing can end: a route, a context, or one of Turnpike's own answers. Its pipeline is composed once. */
export class Endpoint implements Route, Guarded {
  readonly label: string;
  /** What metrics count it under: its label, behind the name of its host if it has one. */
  readonly series: string;
  readonly path: string | undefined;
  readonly pattern: Pattern;
  readonly scope: Scope;
  readonly isRoute: boolean;
  readonly isContext: boolean;
  readonly hosts: Scope['hosts'];
  readonly guards: Scope['guards'];
  /** These are copied from the pattern and the scope, so that a request touches fewer objects. */
  readonly names: readonly string[];
  readonly attributes: Scope['attributes'];
  /** The filters of groups and of the endpoint itself, then the guards, then the handler. */
  readonly #run: Step;
  readonly #handler: Handler;
  readonly #allGuards: Guards;
  #composed: Composed | undefined;

  constructor(kind: 'route' | 'context' | 'unmatched', path: string, scope: Scope, handler: Handler, guards: Guards) {
    this.label = kind === 'unmatched' ? '(unmatched)' : path;
    this.series = `${scope.hosts?.[0] ?? ''}${this.label}`;
    this.hosts = scope.hosts;
    this.path = kind === 'unmatched' ? undefined : path;
    this.pattern = parsePattern(path);
    this.scope = scope;
    this.isRoute = kind === 'route';
    this.isContext = kind === 'context';
    this.guards = scope.guards;
    this.names = shared(this.pattern.names);
    this.attributes = scope.attributes;
    this.#handler = handler;
    this.#allGuards = guards;
    this.#run = withFilters(scope.filters, guards.protect(this, handlerStep(handler)));
  }

  /** The server may gain filters and hooks at any time. It then makes a new list, and this is composed again. */
  inside(filters: readonly Filter[], hooks: readonly object[]): Composed {
    if (this.#composed?.filters !== filters || this.#composed.hooks !== hooks) {
      const authenticators = this.guards.map(({ authenticator }) => authenticator);
      const steps = [...filters, ...this.scope.filters, ...authenticators, this.#handler];
      this.#composed = { filters, hooks, steps, run: withFilters(filters, this.#run) };
    }
    return this.#composed;
  }

  admit<Answer extends Reply | null>(
    req: RoutedRequest,
    step: (req: AdmittedRequest) => Awaitable<Answer>,
  ): Awaitable<Answer | Reply> {
    return this.#allGuards.admit(req, this, step);
  }

  admitAnyReading(req: RoutedRequest, step: Step): Awaitable<Reply> {
    return this.#allGuards.admitAnyReading(req, this, step);
  }
}
