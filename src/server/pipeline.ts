import { type Awaitable, isThenable } from '../base/async.js';
import { invalidArgument, invalidState } from '../base/errors.js';
import { tooLarge } from '../http/body/request-body.js';
import type { Filter, Handler } from '../http/contracts.js';
import { replyToError } from '../http/exchange/error-reply.js';
import { type RoutedRequest, routed } from '../http/exchange/routed-request.js';
import { isWebResponse, replyFrom } from '../http/fetch/web-response.js';
import { NOT_FOUND } from '../http/response/respond.js';
import { isStream, Reply } from '../http/response/response.js';
import { EventStream } from '../live/events.js';

/** One stage of a pipeline. It never throws or rejects, so the stage outside it always sees a response. */
export type Step = (req: RoutedRequest) => Awaitable<Reply>;

function toReply(result: unknown, req: RoutedRequest): Awaitable<Reply> {
  if (result instanceof Reply) {
    const { body } = result;
    if (!isStream(body)) return result;
    if (body instanceof EventStream) body.attach(req.exchange);
    req.exchange.releaseAtFinish(body);
    return result;
  }
  if (result === null) return NOT_FOUND;
  if (isWebResponse(result)) return settle(replyFrom(result, req.exchange), req);
  const given =
    result === undefined ? 'nothing' : `a value of type ${(result as object).constructor?.name ?? 'object'}`;
  const mistake = `A handler or filter returned ${given}; return one from Turnpike's text(), json() or respond(), a web Response, or null for 404`;
  return replyToError(invalidArgument(mistake), req.exchange, req);
}

/** Stays synchronous unless a promise really appears. */
export function settle(result: unknown, req: RoutedRequest): Awaitable<Reply> {
  if (result instanceof Reply || !isThenable(result)) return toReply(result, req);
  return Promise.resolve(result).then(
    (value) => toReply(value, req),
    (error: unknown) => replyToError(error, req.exchange, req),
  );
}

export function handlerStep(handler: Handler): Step {
  return (req) => {
    try {
      const { body } = req.exchange.source;
      if (body?.isTooLarge) throw tooLarge(body.limit);
      const result = handler(req);
      // What comes later, such as the client's leaving, belongs in the async context that the filters gave the handler.
      if (!(result instanceof Reply) || req.exchange.upgrade) req.exchange.keepContext();
      return settle(result, req);
    } catch (error) {
      return replyToError(error, req.exchange, req);
    }
  };
}

function filterStep(filter: Filter, inner: Step): Step {
  return (req) => {
    let wasCalled = false;
    try {
      const result = filter(req, (adapted = req) => {
        if (wasCalled) throw invalidState('A filter called next() twice');
        wasCalled = true;
        return inner(routed(adapted));
      });
      return settle(result, req);
    } catch (error) {
      return replyToError(error, req.exchange, req);
    }
  };
}

export function withFilters(filters: readonly Filter[], innermost: Step): Step {
  return filters.reduceRight((inner, filter) => filterStep(filter, inner), innermost);
}
