import { invalidArgument, messageOf } from '../../base/errors.js';
import { warnOncePerCluster } from '../../base/log.js';
import { aBoolean, anInteger, aString, checkOptions, oneOf, type Rules, required, rule } from '../../base/options.js';
import { lazyRequire } from '../../base/require.js';
import type { HeaderList } from './headers.js';

/** A cookie to set. */
export interface Cookie {
  /** Any text. It is percent-encoded on its way, and `req.cookies` decodes it. */
  value: string;
  /** Without this or `expires`, the cookie goes when the browser closes. */
  maxAgeSeconds?: number;
  expires?: Date;
  /** `/` by default. */
  path?: string;
  domain?: string;
  /** Hides it from scripts. On by default. */
  httpOnly?: boolean;
  /** Off by default, except where browsers demand it: for `__Host-` and `__Secure-` names, `none` and `partitioned`. */
  secure?: boolean;
  /** `lax` by default. */
  sameSite?: 'strict' | 'lax' | 'none';
  partitioned?: boolean;
}

/** Cookies by name. A string is the same as `{ value }`, and `null` deletes the cookie at the path `/`. */
export type CookieValues = Readonly<Record<string, string | Cookie | null>>;

/** RFC 6265 §6.1. A browser drops a larger cookie without a word. */
export const MAX_COOKIE_BYTES = 4096;

const SECURE_PREFIX = /^__(host|secure|http)-/i;

const COOKIE_RULES: Rules<Cookie> = {
  value: required(rule('a string', (value) => typeof value === 'string')),
  maxAgeSeconds: anInteger(0),
  expires: rule('a Date', (value) => value instanceof Date),
  path: aString,
  domain: aString,
  httpOnly: aBoolean,
  secure: aBoolean,
  sameSite: oneOf('strict', 'lax', 'none'),
  partitioned: aBoolean,
};

let loaded: typeof import('cookie') | undefined;

function library(): typeof import('cookie') {
  loaded ??= lazyRequire('cookie') as typeof import('cookie');
  return loaded;
}

/** Of two cookies with one name the first counts, since browsers put the one with the longer path first. */
export function parseCookies(header: string | null): ReadonlyMap<string, string> {
  return new Map(header ? Object.entries(library().parse(header) as Record<string, string>) : []);
}

const warnedRules = new Set<string>();

/** The rule by which browsers will drop this cookie, if there is one (RFC 6265bis §5.7). */
function brokenRule(name: string, cookie: Omit<Cookie, 'value'>): string | undefined {
  const { path, domain, secure, httpOnly, sameSite, partitioned } = cookie;
  if (/^__host-/i.test(name) && (path !== '/' || domain !== undefined))
    return 'a name that starts with __Host- needs the path "/" and no domain';
  if (/^__(host-)?http-/i.test(name) && !httpOnly) return 'a name that starts with __Http- needs "httpOnly"';
  if (secure) return undefined;
  if (SECURE_PREFIX.test(name)) return 'a name that starts with __Host-, __Secure- or __Http- needs "secure"';
  if (sameSite === 'none') return 'sameSite "none" needs "secure"';
  return partitioned ? '"partitioned" needs "secure"' : undefined;
}

function lineFor(name: string, cookie: Cookie): string {
  const owner = `The cookie ${JSON.stringify(name)}`;
  checkOptions(owner, cookie, COOKIE_RULES);
  const { value, maxAgeSeconds: maxAge, path = '/', httpOnly = true, sameSite = 'lax', ...rest } = cookie;
  const secure = rest.secure ?? (SECURE_PREFIX.test(name) || sameSite === 'none' || rest.partitioned);
  const attributes = { ...rest, maxAge, path, httpOnly, sameSite, secure };
  const broken = brokenRule(name, attributes);
  if (broken && !warnedRules.has(broken)) {
    warnedRules.add(broken);
    warnOncePerCluster(`${owner} will be dropped by browsers: ${broken}`);
  }
  try {
    const line = library().serialize(name, value, attributes);
    if (line.indexOf(';') <= MAX_COOKIE_BYTES) return line;
    throw new RangeError(`browsers keep no more than ${MAX_COOKIE_BYTES} bytes`);
  } catch (error) {
    throw invalidArgument(`${owner} cannot be set: ${messageOf(error)}`);
  }
}

/** A browser tells cookies apart by their name, domain and path. */
function identityOf(line: string): string {
  return [/^[^=]*/, /(?<=; *domain=)[^;]*/i, /(?<=; *path=)[^;]*/i].map((part) => part.exec(line)?.[0]).join(';');
}

export function withCookies(headers: HeaderList, cookies: CookieValues): HeaderList {
  const lines = Object.entries(cookies).map(([name, given]) =>
    lineFor(
      name,
      typeof given === 'string' ? { value: given } : given === null ? { value: '', maxAgeSeconds: 0 } : given,
    ),
  );
  const others = headers.getAll('set-cookie').filter((line) => !lines.map(identityOf).includes(identityOf(line)));
  return headers.with({ 'set-cookie': [...others, ...lines] });
}
