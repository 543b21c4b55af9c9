import { type Awaitable, andThen, isThenable } from '../base/async.js';
import { logFailure } from '../http/exchange/error-reply.js';
import { routed } from '../http/exchange/routed-request.js';
import { isWebResponse, replyFrom } from '../http/fetch/web-response.js';
import type { HttpRequest } from '../http/request/request.js';
import { isStream, Reply } from '../http/response/response.js';

export type ErrorHook = (error: unknown, req: HttpRequest) => unknown;

/** Asks the hooks in order, up to the first that answers. One that throws is logged, and gives no answer. */
export function askHooks(
  [hook, ...rest]: readonly ErrorHook[],
  error: unknown,
  req: HttpRequest,
): Awaitable<Reply | undefined> {
  if (hook === undefined) return undefined;
  const { exchange } = routed(req);
  const onThrow = (hookError: unknown): void => logFailure(hookError, exchange, 'failed in onError');
  let result: unknown;
  try {
    result = andThen(hook(error, req), (given) => (isWebResponse(given) ? replyFrom(given, exchange) : given));
  } catch (hookError) {
    onThrow(hookError);
  }
  return andThen(isThenable(result) ? Promise.resolve(result).catch(onThrow) : result, (given) => {
    if (!(given instanceof Reply)) return askHooks(rest, error, req);
    if (isStream(given.body)) exchange.releaseAtFinish(given.body);
    return given;
  });
}
