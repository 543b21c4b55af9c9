import type { Awaitable } from '../base/async.js';
import type { Handler } from './contracts.js';
import { type AdmittedRequest, routed } from './exchange/routed-request.js';
import type { Reply } from './response/response.js';

/**
 * Every handler that Turnpike offers is made by this, and `test/server/guards.test.ts` holds each to it. An application
 * may call such a handler from one of its own, after the pipeline's guards have run, as in
 * `(req) => files(req.with({ path }))`. The guards of that new path run here.
 */
export function readyMade(answer: (req: AdmittedRequest) => Awaitable<Reply | null>): Handler {
  return (given) => {
    const req = routed(given);
    return req.endpoint.admit(req, answer);
  };
}
