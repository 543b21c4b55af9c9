import { hash } from 'node:crypto';
import { networkOf } from '../base/addresses.js';
import { type Awaitable, andThen } from '../base/async.js';
import { invalidArgument } from '../base/errors.js';
import { ForgetfulMap } from '../base/forgetful-map.js';
import { aDuration, aFunction, anInteger, checkOptions, type Rules, required } from '../base/options.js';
import type { Filter } from '../http/contracts.js';
import { routed } from '../http/exchange/routed-request.js';
import { HeaderList } from '../http/headers/headers.js';
import { withNeeds } from '../http/needs.js';
import type { HttpRequest } from '../http/request/request.js';
import { statusReply } from '../http/response/respond.js';
import { Reply, ResponseHead } from '../http/response/response.js';

/** The options of `rateLimit`. */
export interface RateLimitOptions {
  /** How many requests pass in a window, on all workers together. */
  limit: number;
  /** A window begins with a client's first request. */
  windowMs: number;
  /** What to count by. Without it, or where it gives nothing, that is the client's address; for IPv6, its /64. */
  key?: (req: HttpRequest) => string | null | undefined;
}

const RATE_LIMIT_RULES: Rules<RateLimitOptions> = {
  limit: required(anInteger(1)),
  windowMs: required(aDuration(1)),
  key: aFunction,
};

const MAX_REMEMBERED_ADDRESSES = 10_000;

/** Every worker runs the same program, so the order in which limits are made names each one across the cluster. */
const madeBySettings = new Map<string, number>();

/** These are known to be well formed, so the checks of `with` are saved on every request. */
function withFields({ status, headers, body }: Reply, fields: readonly string[]): Reply {
  return new Reply(new ResponseHead(status, new HeaderList(headers.fields.concat(fields)), true), body);
}

/**
 * A filter that answers 429 to a client that asks too often. It runs before the authenticator, as all filters do.
 *
 * @example server.group('/api', { filters: [rateLimit({ limit: 600, windowMs: 60_000 })] });
 */
export function rateLimit(options: RateLimitOptions): Filter {
  checkOptions('rateLimit', options, RATE_LIMIT_RULES);
  const { limit, windowMs, key } = options;
  const settings = `${limit}/${windowMs}`;
  madeBySettings.set(settings, (madeBySettings.get(settings) ?? 0) + 1);
  const name = `${settings}/${madeBySettings.get(settings)}`;
  const policy = `"default";q=${limit};w=${Math.ceil(windowMs / 1000)}`;

  const keysByAddress = new ForgetfulMap<string, string>(MAX_REMEMBERED_ADDRESSES);

  /** Clients come back, and a key that is built afresh must also be hashed afresh for its lookup. */
  function keyOfAddress(address: string): string {
    let known = keysByAddress.get(address);
    if (known === undefined) {
      known = `${name} ${networkOf(address)}`;
      keysByAddress.set(address, known);
    }
    return known;
  }

  function keyOf(req: HttpRequest): string {
    const own = key?.(req) ?? '';
    if (typeof own !== 'string') throw invalidArgument('rateLimit: option "key" must give a string, or nothing');
    // A key may be a secret, or very long, and it is stored outside this process.
    return own === '' ? keyOfAddress(req.remoteAddress) : `${name} ${hash('sha256', own, 'base64url')}`;
  }

  return withNeeds<Filter>({ atOnce: ['address'], calls: key && [key] }, (req, next) => {
    const { server } = routed(req).exchange;
    return andThen(server.takePermit({ key: keyOf(req), limit, windowMs }), ({ isAllowed, remaining, resetMs }) => {
      const seconds = Math.max(1, Math.ceil(resetMs / 1000));
      // These are the two headers of the IETF's draft, "RateLimit header fields for HTTP".
      const fields = ['ratelimit-policy', policy, 'ratelimit', `"default";r=${remaining};t=${seconds}`];
      if (!isAllowed) return withFields(statusReply(429, { 'retry-after': seconds }), fields);
      // Of two limits on one route, the inner one is shown.
      return andThen(next() as Awaitable<Reply>, (reply) =>
        reply.headers.first('ratelimit') ? reply : withFields(reply, fields),
      );
    });
  });
}
