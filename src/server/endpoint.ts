import type { Handler } from '../http/contracts.js';
import { replyToError } from '../http/http-error.js';
import { tooLarge } from '../http/request-body.js';
import { type Pattern, parsePattern } from '../router/pattern.js';
import { withGuards } from './guard.js';
import { handlerStep, type Step, withFilters } from './pipeline.js';
import type { Scope } from './scope.js';

/** Where routing can end: a route, a context, or one of Turnpike's own answers. Its pipeline is composed once. */
export class Endpoint {
  /** The pattern as it was registered, for metrics. */
  readonly label: string;
  readonly pattern: Pattern;
  readonly scope: Scope;
  readonly isContext: boolean;
  /** The filters of groups and of the endpoint itself, then the guards, then the handler. */
  readonly run: Step;
  readonly #isParameter: readonly boolean[];

  constructor(kind: 'route' | 'context' | 'unmatched', path: string, scope: Scope, handler: Handler) {
    this.label = kind === 'unmatched' ? '(unmatched)' : path;
    this.pattern = parsePattern(path);
    this.#isParameter = path.split('/').map((segment) => segment.startsWith(':'));
    this.scope = scope;
    this.isContext = kind === 'context';
    const handle = handlerStep(handler);
    const limited: Step = (req) =>
      req.exchange.body?.isTooLarge ? replyToError(tooLarge(scope.bodyLimit), req.exchange) : handle(req);
    this.run = withFilters(scope.filters, withGuards(scope.guards, limited));
  }

  /** Whether this would take part of a guarded group's prefix as a mere parameter, and so bypass its guard. */
  intrudesOn(owner: Endpoint): boolean {
    return (
      owner.label !== '/' && owner.#isParameter.some((isParameter, index) => !isParameter && this.#isParameter[index])
    );
  }
}
