import { type Awaitable, andThen } from '../../base/async.js';
import { logRequestError } from '../../base/log.js';
import type { HttpRequest } from '../request/request.js';
import { HttpError } from '../response/http-error.js';
import { json, statusReply, text } from '../response/respond.js';
import type { Reply } from '../response/response.js';
import type { Exchange } from './exchange.js';

const answersToOversize = new WeakMap<Exchange, Awaitable<Reply>>();
const failedToSend = new WeakSet<Exchange>();

export function logFailure(error: unknown, exchange: Exchange, what = 'failed'): void {
  logRequestError(`${exchange.label} ${what}`, error, exchange.knownId);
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

function answer(error: unknown, exchange: Exchange, req: HttpRequest | undefined): Awaitable<Reply> {
  if (isDeparture(error, exchange)) return statusReply(500);
  return andThen(exchange.askHooks?.(error, req), (given) => {
    const isExpected = error instanceof HttpError && (error.status < 500 || error.cause === undefined);
    // A hook that answers below 500 has said that the error is no fault of the server.
    if (!isExpected && (given?.status ?? 500) >= 500) logFailure(error, exchange);
    return given ?? usualReply(error, exchange);
  });
}

/** The answer to a throw. It never throws or rejects. */
export function replyToError(error: unknown, exchange: Exchange, req?: HttpRequest): Awaitable<Reply> {
  const isOversize = exchange.body?.isTooLarge && error instanceof HttpError && error.status === 413;
  if (!isOversize) return answer(error, exchange, req);
  // The engine and the handler both learn of a body that outgrows its limit, and the hooks should hear of it once.
  const reply = answersToOversize.get(exchange) ?? answer(error, exchange, req);
  answersToOversize.set(exchange, reply);
  return reply;
}

/** The answer in place of one that could not be sent. A hook's own answer may fail too, so it gets one try. */
export function replyToFailedSend(error: unknown, exchange: Exchange): Awaitable<Reply> {
  if (failedToSend.has(exchange)) exchange.askHooks = undefined;
  failedToSend.add(exchange);
  return replyToError(error, exchange);
}

/** For a throw that no response can answer any more. */
export function reportError(error: unknown, req: HttpRequest & { readonly exchange: Exchange }): void {
  logFailure(error, req.exchange);
  void req.exchange.askHooks?.(error, req);
}
