import type { RoutedRequest } from '../http/exchange/routed-request.js';
import { hostOf } from '../http/headers/headers.js';
import { visiblePath } from '../http/request/path.js';
import type { Upstream } from './upstream.js';

// The path that an upstream is asked for, and the way back from its redirects.

/** What RFC 3986 §3.3 does not allow in a path. To `URL`, a backslash would be a slash. */
const UNSAFE_IN_PATH = /[^\w.~!$&'()*+,;=:@%/-]+/g;
const UNSAFE_IN_QUERY = /[^!"$-~]+/g;

export interface Target {
  /** With its query. */
  readonly path: string;
  /** What `stripPrefix` has taken off the front. */
  readonly prefix: string;
}

function escapeAll(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}

/** The path as routing has tidied it, with each remaining segment spelt as the client spelt it. */
function tidiedAsSent({ routingKey, exchange }: RoutedRequest): string {
  if (routingKey === exchange.rawPath) return routingKey;
  const kept: string[] = [];
  for (const segment of exchange.rawPath.split('/')) {
    if (/^(\.|%2e){2}$/i.test(segment)) kept.pop();
    else if (!/^(\.|%2e)?$/i.test(segment)) kept.push(segment);
  }
  return `/${[...kept, ...(routingKey.endsWith('/') ? [''] : [])].join('/')}`;
}

/** A path that a filter has set is decoded, but for its encoded slashes. */
function encoded(path: string): string {
  return `/${path}`.replace(/\/+/g, '/').replace(/%(?!2F)/g, '%25');
}

export function targetOf(req: RoutedRequest, stripPrefix: boolean): Target {
  const { path, subpath, queryText } = req;
  const whole = path === visiblePath(req.routingKey) ? tidiedAsSent(req) : encoded(path);
  let [prefix, rest] = ['', whole];
  if (stripPrefix && path.endsWith(subpath)) {
    prefix = whole.split('/', path.slice(0, path.length - subpath.length).split('/').length).join('/');
    rest = whole.slice(prefix.length) || '/';
  } else if (stripPrefix) {
    rest = encoded(subpath);
  }
  const query = queryText && `?${queryText.replace(UNSAFE_IN_QUERY, escapeAll)}`;
  return { path: rest.replace(UNSAFE_IN_PATH, escapeAll) + query, prefix: prefix.replace(UNSAFE_IN_PATH, escapeAll) };
}

function startsWithSegments(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && /^([/?#]|$)/.test(path.slice(prefix.length));
}

/** Turns a URL on the upstream into the one that the client can reach. Any other stays as it is. */
export function publicLocation(location: string, req: RoutedRequest, upstream: Upstream, { prefix }: Target): string {
  const [, host, rest = ''] = /^(?:(?:https?:)?\/\/([^/?#]*))?(.*)$/is.exec(location) ?? [];
  const publicHost = hostOf(req.headers);
  const isOurs = host === undefined ? rest.startsWith('/') : [upstream.host, publicHost].includes(host.toLowerCase());
  if (!isOurs) return location;
  const isUnderBase = startsWithSegments(rest, upstream.basePath);
  // A second slash in front would name another site.
  const path = (isUnderBase ? rest.slice(upstream.basePath.length) : rest).replace(/^[/\\]*/, '/');
  // An upstream that heeds `X-Forwarded-Prefix` has added the prefix itself.
  const prefixed = isUnderBase && !startsWithSegments(path, prefix) ? prefix + path : path;
  if (host === undefined || publicHost === undefined) return prefixed;
  const scheme =
    host === upstream.host ? `${req.secure ? 'https' : 'http'}://` : location.slice(0, location.indexOf('//') + 2);
  return `${scheme}${publicHost}${prefixed}`;
}
