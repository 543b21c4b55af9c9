import { type Awaitable, andThen } from '../../base/async.js';
import { logAbout } from '../../base/log.js';
import type { HttpRequest } from '../request/request.js';
import { HttpError } from '../response/http-error.js';
import { json, statusReply, text } from '../response/respond.js';
import type { Reply } from '../response/response.js';
import type { Exchange } from './exchange.js';

export function logFailure(error: unknown, exchange: Exchange, what = 'failed'): void {
  exchange.trace?.recordError(error);
  logAbout(exchange.logOrigin, 'ERROR', `${exchange.label} ${what}`, [error]);
}

function isDeparture(error: unknown, exchange: Exchange): boolean {
  return exchange.isAborted && (error as Error | undefined)?.name === 'AbortError';
}

function usualReply(error: unknown, exchange: Exchange): Reply {
  if (!(error instanceof HttpError)) return statusReply(500);
  const { details, status, headers } = error;
  try {
    if (details) return json(details, status, headers) as Reply;
  } catch (cause) {
    logFailure(cause, exchange);
  }
  return text(error.message, status, headers) as Reply;
}

/** @param req Is shown to the application's hooks. Without it, they are not asked. */
export function answerTo(error: unknown, exchange: Exchange, req: HttpRequest | undefined): Awaitable<Reply> {
  if (isDeparture(error, exchange)) return statusReply(500);
  return andThen(req && exchange.server.askHooks(error, req), (given) => {
    const isExpected = error instanceof HttpError && (error.status < 500 || error.cause === undefined);
    // A hook that answers below 500 has said that the error is no fault of the server.
    if (!isExpected && (given?.status ?? 500) >= 500) logFailure(error, exchange);
    return given ?? usualReply(error, exchange);
  });
}

/** The answer to a throw. It never throws or rejects. */
export function replyToError(error: unknown, exchange: Exchange, req = exchange.request): Awaitable<Reply> {
  const isOversize = exchange.source.body?.isTooLarge && error instanceof HttpError && error.status === 413;
  if (!isOversize) return answerTo(error, exchange, req);
  exchange.answerToOversize ??= answerTo(error, exchange, req);
  return exchange.answerToOversize;
}

/** For a throw that no response can answer any more. */
export function reportError(error: unknown, req: HttpRequest & { readonly exchange: Exchange }): void {
  const { exchange } = req;
  logFailure(error, exchange);
  void exchange.inContext(() => exchange.server.askHooks(error, req));
}
