import { type Awaitable, andThen } from '../base/async.js';
import { invalidArgument } from '../base/errors.js';
import {
  aBoolean,
  aFunction,
  anInteger,
  aString,
  checkOptions,
  either,
  listOf,
  oneOf,
  type Rules,
  rule,
} from '../base/options.js';
import type { Filter } from '../http/contracts.js';
import { type HeaderValues, withVary } from '../http/headers/headers.js';
import { withNeeds } from '../http/needs.js';
import { respond } from '../http/response/respond.js';
import { type HeadChange, Reply } from '../http/response/response.js';

/** The options of `cors`. */
export interface CorsOptions {
  /** Exact origins such as `https://shop.example`, or a test. `*`, the default, lets any site read responses. */
  origins?: '*' | readonly string[] | ((origin: string) => boolean);
  /** GET, HEAD, POST, PUT, PATCH and DELETE by default. */
  methods?: readonly string[];
  /** The request headers that are allowed. By default, whichever a preflight asks for. */
  headers?: readonly string[];
  /** Response headers that scripts may read, beyond the standard few. None by default. */
  exposeHeaders?: readonly string[];
  /** Lets browsers send cookies and stored logins. Off by default, and refused with the origin `*`. */
  credentials?: boolean;
  /** How long a browser may remember a preflight. 600 by default. */
  maxAgeSeconds?: number;
}

const anOrigin = rule(
  'an origin such as "https://shop.example"',
  (value) => typeof value === 'string' && /^[a-z][a-z\d+.-]*:\/\/[^/*\sA-Z]+$/.test(value),
);

const CORS_RULES: Rules<CorsOptions> = {
  origins: either(oneOf('*'), listOf(anOrigin), aFunction),
  methods: listOf(aString),
  headers: listOf(aString),
  exposeHeaders: listOf(aString),
  credentials: aBoolean,
  maxAgeSeconds: anInteger(0),
};

/** What an origin is allowed: in a preflight's answer, and as a change to any other response. */
interface Grant {
  readonly headers: HeaderValues;
  readonly change: HeadChange;
}

const varyByOrigin: HeadChange = (earlier) => withVary(earlier, 'Origin');

/** Browsers leave out a default port, and write a host name in ASCII. */
function asSent(origin: string): string {
  return /^https?:/.test(origin) && URL.canParse(origin) ? new URL(origin).origin : origin;
}

const corsFilters = new WeakSet<Filter>();

export function isCorsFilter(filter: Filter): boolean {
  return corsFilters.has(filter);
}

/**
 * A filter for cross-origin requests. It answers preflights itself, so they never meet an authenticator.
 *
 * @example server.group('/api', { filters: [cors({ origins: ['https://shop.example'] })], authenticator });
 */
export function cors(options: CorsOptions = {}): Filter {
  checkOptions('cors', options, CORS_RULES);
  const { origins = '*', methods = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'], credentials = false } = options;
  if (credentials && origins === '*') {
    throw invalidArgument('cors: option "credentials" needs "origins", or any site could act as a logged-in user');
  }
  const exposed = options.exposeHeaders?.join(', ');

  function grantTo(origin: string): Grant {
    const headers: HeaderValues = {
      'access-control-allow-origin': origin,
      ...(origins !== '*' && { 'access-control-allow-credentials': credentials ? 'true' : null }),
    };
    const change: HeadChange = (earlier) => ({
      ...headers,
      ...(exposed && { 'access-control-expose-headers': exposed }),
      ...(origins !== '*' && withVary(earlier, 'Origin')),
    });
    return { headers, change };
  }

  const prepared = new Map(
    (Array.isArray(origins) ? origins : []).map((given) => [asSent(given), { given, grant: grantTo(asSent(given)) }]),
  );
  const toAll = origins === '*' ? grantTo('*') : undefined;

  function grantFor(origin: string | null): Grant | undefined {
    if (origins === '*' || origin === null) return toAll;
    if (typeof origins === 'function') return origins(origin) === true ? grantTo(origin) : undefined;
    // The application may change its list at any time.
    const known = prepared.get(origin);
    if (known && origins.includes(known.given)) return known.grant;
    return origins.includes(origin) ? grantTo(origin) : undefined;
  }

  const filter = withNeeds<Filter>({ atOnce: ['headers'], isPrompt: true }, (req, next) => {
    const origin = req.headers.get('origin');
    const grant = grantFor(origin);
    if (req.method === 'OPTIONS' && origin !== null && req.headers.has('access-control-request-method')) {
      const permissions = grant && {
        ...grant.headers,
        'access-control-allow-methods': methods.join(', '),
        'access-control-allow-headers':
          options.headers?.join(', ') ?? req.headers.get('access-control-request-headers'),
        'access-control-max-age': options.maxAgeSeconds ?? 600,
      };
      return respond(204, null, { ...permissions, vary: 'Origin, Access-Control-Request-Headers' });
    }
    const change = grant?.change ?? varyByOrigin;
    return andThen(next() as Awaitable<Reply>, ({ head, body }) => new Reply(head.changedBy(change), body));
  });
  corsFilters.add(filter);
  return filter;
}
