import type { Awaitable } from '../../base/async.js';
import { isThenable } from '../../base/async.js';
import { invalidArgument } from '../../base/errors.js';
import { aFunction, checkArgument } from '../../base/options.js';
import { tooLarge } from '../body/request-body.js';
import type { Handler } from '../contracts.js';
import { readyMade } from '../ready-made.js';
import type { HttpRequest } from '../request/request.js';
import { webRequestOf } from './web-request.js';
import { isWebResponse, replyFrom } from './web-response.js';

/**
 * Mounts a function from a web `Request` to a web `Response`, as Hono and tRPC offer. It sees the whole path, and gets
 * Turnpike's own request as its second argument.
 *
 * @example server.context('/api', fetchHandler(app.fetch));
 */
export function fetchHandler(answer: (request: Request, req: HttpRequest) => Awaitable<Response>): Handler {
  checkArgument('fetchHandler', 'the function', answer, aFunction);
  return readyMade(async (req) => {
    const { exchange } = req;
    const given = answer(webRequestOf(req), req);
    const response = isThenable(given) ? await given : given;
    if (!isWebResponse(response)) throw invalidArgument('fetchHandler: the function must give a web Response');
    const reply = await replyFrom(response, exchange);
    // A framework would report a body over the limit as its own failure.
    const { body } = exchange.source;
    if (body?.isTooLarge) throw tooLarge(body.limit);
    return reply;
  });
}
