import { type Awaitable, andThen } from '../base/async.js';
import { invalidArgument } from '../base/errors.js';
import { aFunction, checkArgument } from '../base/options.js';
import type { Handler } from './contracts.js';
import type { HeaderValues } from './headers/headers.js';
import { withNeeds } from './needs.js';
import type { HttpRequest, Params, Principal } from './request/request.js';
import { respond } from './response/respond.js';
import type { HttpResponse } from './response/response.js';

/**
 * A handler that always gives the same response, built once.
 *
 * @example server.get('/robots.txt', fixed(200, 'User-agent: *\nDisallow:\n'));
 */
export function fixed(status: number, body?: string | Uint8Array | null, headers?: HeaderValues): () => HttpResponse {
  if (typeof body === 'object' && body !== null && !(body instanceof Uint8Array)) {
    throw invalidArgument('fixed: the body must be a string or bytes');
  }
  const response = respond(status, body, headers);
  return () => response;
}

/**
 * A handler that chooses between two others.
 *
 * @example handleOrElse((req) => req.method === 'PUT', upload, fileHandler('public'))
 */
export function handleOrElse<P = Params, Who extends Principal | undefined = Principal | undefined>(
  test: (req: HttpRequest<P, Who>) => Awaitable<boolean>,
  handler: Handler<P, Who>,
  fallback: Handler<P, Who>,
): Handler<P, Who> {
  for (const [name, value] of Object.entries({ test, handler, fallback })) {
    checkArgument('handleOrElse', name, value, aFunction);
  }
  return withNeeds<Handler<P, Who>>({ calls: [test, handler, fallback] }, (req) =>
    andThen(test(req), (passes) => (passes ? handler(req) : fallback(req))),
  );
}
