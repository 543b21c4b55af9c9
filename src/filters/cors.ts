import { andThen } from '../base/async.js';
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
import { type HeaderValues, withVary } from '../http/headers.js';
import { HEADERS, withNeeds } from '../http/needs.js';
import { respond } from '../http/respond.js';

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
  // Browsers leave out a default port, and write a host name in ASCII.
  const listed = Array.isArray(origins)
    ? origins.map((origin) => (/^https?:/.test(origin) && URL.canParse(origin) ? new URL(origin).origin : origin))
    : [];
  const exposed = options.exposeHeaders?.join(', ');

  function grantFor(origin: string | null): HeaderValues | undefined {
    if (origins === '*') return { 'access-control-allow-origin': '*' };
    if (origin === null || !(typeof origins === 'function' ? origins(origin) === true : listed.includes(origin))) {
      return undefined;
    }
    return { 'access-control-allow-origin': origin, 'access-control-allow-credentials': credentials ? 'true' : null };
  }

  const filter = withNeeds<Filter>({ atOnce: HEADERS, mayWait: false }, (req, next) => {
    const origin = req.headers.get('origin');
    const grant = grantFor(origin);
    if (req.method === 'OPTIONS' && origin !== null && req.headers.has('access-control-request-method')) {
      const permissions = grant && {
        ...grant,
        'access-control-allow-methods': methods.join(', '),
        'access-control-allow-headers':
          options.headers?.join(', ') ?? req.headers.get('access-control-request-headers'),
        'access-control-max-age': options.maxAgeSeconds ?? 600,
      };
      return respond(204, null, { ...permissions, vary: 'Origin, Access-Control-Request-Headers' });
    }
    return andThen(next(), (response) => {
      const vary = origins === '*' ? undefined : withVary(response.headers, 'Origin');
      const exposure = grant && exposed ? { 'access-control-expose-headers': exposed } : undefined;
      return response.with({ headers: { ...grant, ...exposure, ...vary } });
    });
  });
  corsFilters.add(filter);
  return filter;
}
