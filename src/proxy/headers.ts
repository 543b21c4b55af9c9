import type { IncomingMessage } from 'node:http';
import type { RoutedRequest } from '../http/exchange/routed-request.js';
import { SWITCHING_PROTOCOLS } from '../http/exchange/upgrade.js';
import { checkedValue, HeaderList, headerBytes, headerText, hostOf } from '../http/headers/headers.js';
import { endToEnd } from '../http/headers/hop-by-hop.js';
import { ResponseHead } from '../http/response/response.js';
import type { Target } from './target.js';

/** A client could forge these, or Turnpike writes them itself. CGI and PHP read `_` in a name as `-`. */
const REPLACED =
  /^(host|expect|content[-_]length|transfer_encoding|forwarded|x[-_](forwarded[-_].*|real[-_]ip|request[-_]id))$/;

/** What every upstream is told of a request, less its `Host` and its length: names and values in turn. */
export function forwardedHeaders(req: RoutedRequest, { prefix }: Target): string[] {
  const { fields } = endToEnd(req.headerList, req.adaptedNames);
  const headers: string[] = [];
  for (let index = 0; index < fields.length; index += 2) {
    const [name, value] = [fields[index] as string, fields[index + 1] as string];
    // RFC 9110 §7.6.2. A request that has no hop left is answered before this.
    const hopsLeft = name === 'max-forwards' ? maxForwardsOf(req) : undefined;
    if (!REPLACED.test(name)) headers.push(name, hopsLeft ? String(hopsLeft - 1) : headerBytes(value));
  }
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
export function returnedHead(response: IncomingMessage, relocate: (location: string) => string): ResponseHead {
  const { rawHeaders, statusCode = 0 } = response;
  const fields: string[] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = (rawHeaders[index] as string).toLowerCase();
    const value = checkedValue(name, headerText(rawHeaders[index + 1] as string));
    fields.push(name, name === 'location' || name === 'content-location' ? relocate(value) : value);
  }
  return new ResponseHead(statusCode, endToEnd(new HeaderList(fields)), statusCode === SWITCHING_PROTOCOLS);
}
