import type { RoutedRequest } from '../../http/exchange/routed-request.js';

function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}

/** A WebSocket's handshake is a GET, but the page that opens it can then both send and read. */
export function mayChangeState({ method, exchange }: RoutedRequest): boolean {
  return exchange.source.isHandshake || !isSafeMethod(method) || !isSafeMethod(exchange.method);
}

/** The rules are those of Go's `CrossOriginProtection`. A client that sends neither header is no browser, and passes. */
export function isCrossOrigin(req: RoutedRequest, trustedOrigins: readonly string[]): boolean {
  const site = req.firstHeader('sec-fetch-site');
  if (site === 'same-origin' || site === 'none') return false;
  const origin = req.firstHeader('origin');
  if (trustedOrigins.includes(origin)) return false;
  if (site !== '') return true;
  return origin !== '' && !(URL.canParse(origin) && new URL(origin).host === req.firstHeader('host').toLowerCase());
}

/**
 * Whether a request that `isCrossOrigin` refuses may well be from our own page. Under `Referrer-Policy: no-referrer` a
 * form sends `Origin: null`, and over plain HTTP no `Sec-Fetch-Site`. Any other site can send the same, so it stays refused.
 */
export function hidesItsOrigin(req: RoutedRequest): boolean {
  return req.firstHeader('origin') === 'null' && req.firstHeader('sec-fetch-site') === '';
}

/** Whether a browser will show the answer as a page. Over plain HTTP, browsers send no `Sec-Fetch-Mode`. */
export function isNavigation(req: RoutedRequest): boolean {
  const mode = req.firstHeader('sec-fetch-mode');
  return mode === '' ? req.firstHeader('accept').includes('text/html') : mode === 'navigate';
}
