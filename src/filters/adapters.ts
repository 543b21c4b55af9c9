import { type Awaitable, andThen } from '../base/async.js';
import { aFunction, checkArgument } from '../base/options.js';
import type { Filter } from '../http/contracts.js';
import { withNeeds } from '../http/needs.js';
import type { HttpRequest } from '../http/request/request.js';
import { type HttpResponse, Reply } from '../http/response/response.js';

/**
 * A filter that runs an action before the rest of the pipeline. If the action returns a response, that is the answer.
 *
 * @example server.filter(beforeHandler((req) => log.info(req.path)));
 */
export function beforeHandler(action: (req: HttpRequest) => unknown): Filter {
  checkArgument('beforeHandler', 'the action', action, aFunction);
  return withNeeds<Filter>({ calls: [action] }, (req, next) =>
    andThen(action(req), (result) => (result instanceof Reply ? result : next())),
  );
}

/**
 * A filter that runs an action on the way out. If the action returns a response, that one is sent instead.
 *
 * @example server.filter(afterHandler((req, res) => res.with({ headers: { 'X-Frame-Options': 'DENY' } })));
 */
export function afterHandler(action: (req: HttpRequest, response: HttpResponse) => unknown): Filter {
  checkArgument('afterHandler', 'the action', action, aFunction);
  return withNeeds<Filter>({ callsLater: [action], isPrompt: true }, (req, next) =>
    andThen(next(), (response) =>
      andThen(action(req, response), (result) => (result instanceof Reply ? result : response)),
    ),
  );
}

/**
 * A filter that passes on an adapted request.
 *
 * @example server.filter(adaptRequest((req) => req.with({ headers: { 'X-Request-Id': randomUUID() } })));
 */
export function adaptRequest(adapt: (req: HttpRequest) => Awaitable<HttpRequest>): Filter {
  checkArgument('adaptRequest', 'the function', adapt, aFunction);
  // `next` takes `undefined` for "unchanged", which would hide a forgotten `return`.
  return (req, next) => andThen(adapt(req), (adapted) => next(adapted ?? ({} as HttpRequest)));
}
