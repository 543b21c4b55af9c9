import type { Dispatch } from '../../engine/contract.js';
import type { Filter } from '../../http/contracts.js';
import { hostOf } from '../../http/headers/headers.js';
import { redirect, text } from '../../http/response/respond.js';
import { Dispatcher } from '../dispatcher.js';
import { Hosts } from '../routing/hosts.js';
import { RouteTable } from '../routing/route-table.js';
import { rootScope } from '../scope.js';

/** RFC 8555 §8.3. The token is base64url, so nothing else can be spelt to pass. */
const ACME_CHALLENGE = /^\/\.well-known\/acme-challenge\/[\w-]+$/;

function redirectTo(port: number): Filter {
  return (req) => {
    const name = hostOf(req.headers)?.replace(/:\d+$/, '');
    if (name === undefined || !req.url.startsWith('/')) return text('The request names no host and path to go to', 400);
    // After a 301, a client turns any other method into a GET.
    const status = req.method === 'GET' || req.method === 'HEAD' ? 301 : 308;
    const response = redirect(`https://${name}${port === 443 ? '' : `:${port}`}${req.url}`, status);
    return response.with({ headers: { connection: 'close' } });
  };
}

/** What the plain port does: it sends every client to HTTPS, except a certificate authority that checks a challenge. */
export function redirectingDispatch(application: Dispatcher, httpsPort: number, log: Filter | undefined): Dispatch {
  const own = new Dispatcher(new Hosts(new RouteTable(rootScope({}))));
  if (log) own.addFilter(log);
  own.addFilter(redirectTo(httpsPort));
  return (exchange) => {
    const isChallenge = ['GET', 'HEAD'].includes(exchange.method) && ACME_CHALLENGE.test(exchange.rawPath);
    return (isChallenge ? application : own).dispatch(exchange);
  };
}
