import type { RoutedRequest } from '../http/exchange/routed-request.js';
import { checkedHeaderText, HeaderList, hostOf } from '../http/headers/headers.js';
import { endToEnd } from '../http/headers/hop-by-hop.js';
import { ResponseHead } from '../http/response/response.js';
import { SWITCHING_PROTOCOLS } from '../http/websocket/upgrade.js';
import type { Target } from './target.js';

/** Turnpike writes these itself. CGI and PHP read `_` in a name as `-`. */
const WRITTEN_HERE =
  /^(host|expect|content[-_]length|transfer_encoding|x[-_](forwarded[-_](for|proto|host|prefix)|request[-_]id))$/;
/** An upstream believes that these come from its proxy, so a filter may set them, but no client. */
const TRUSTED = /^(forwarded|x[-_](forwarded[-_].*|real[-_]ip))$/;

/** @param adapted The names that filters have set. A client's `X_User` must not stand beside a filter's `X-User`. */
function goesOn(name: string, adapted: readonly string[] | undefined): boolean {
  if (WRITTEN_HERE.test(name)) return false;
  if (adapted?.includes(name)) return true;
  return !TRUSTED.test(name) && !adapted?.some((own) => own.replaceAll('_', '-') === name.replaceAll('_', '-'));
}

/** What every upstream is told of a request, less its `Host` and its length: names and values in turn. */
export function forwardedHeaders(req: RoutedRequest, { prefix }: Target): string[] {
  const adapted = req.adaptedNames?.map((name) => name.toLowerCase());
  const passing = endToEnd(req.headerList, adapted);
  const { trace } = req.exchange;
  const { fields } = trace ? passing.with(trace.headers()) : passing;
  const headers: string[] = [];
  for (let index = 0; index < fields.length; index += 2) {
    const [name, value] = [fields[index] as string, fields[index + 1] as string];
    // RFC 9110 §7.6.2. A request that has no hop left is answered before this.
    const hopsLeft = name === 'max-forwards' ? maxForwardsOf(req) : undefined;
    if (name !== 'cookie' && goesOn(name, adapted)) headers.push(name, hopsLeft ? String(hopsLeft - 1) : value);
  }
  // HTTP/2 sends each cookie as a line of its own, but HTTP/1 allows only one line (RFC 9113 §8.2.3).
  const cookies = passing.get('cookie');
  if (cookies !== null) headers.push('cookie', cookies);
  headers.push('x-forwarded-for', req.remoteAddress, 'x-forwarded-proto', req.secure ? 'https' : 'http');
  headers.push(
    'x-request-id',
    req.id,
    'via',
    `${req.exchange.source.protocol?.slice('HTTP/'.length) ?? '1.1'} turnpike`,
  );
  const host = hostOf(req.headers);
  if (host) headers.push('x-forwarded-host', host);
  if (prefix) headers.push('x-forwarded-prefix', prefix);
  return headers;
}

export function maxForwardsOf(req: RoutedRequest): number | undefined {
  const value = req.method === 'OPTIONS' || req.method === 'TRACE' ? req.firstHeader('max-forwards') : '';
  return /^\d{1,9}$/.test(value) ? Number(value) : undefined;
}

/** The head of an upstream's response, as the client is to get it. */
export function returnedHead(status: number, raw: HeaderList, relocate: (location: string) => string): ResponseHead {
  const fields = endToEnd(raw).fields.slice();
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    const value = checkedHeaderText(name, fields[index + 1] as string);
    fields[index + 1] = name === 'location' || name === 'content-location' ? relocate(value) : value;
  }
  return new ResponseHead(status, new HeaderList(fields), status === SWITCHING_PROTOCOLS);
}
