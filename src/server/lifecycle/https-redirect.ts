import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { secretFiles } from '../../base/paths.js';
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

/** Where a primary that gets its own certificates keeps them, and the answers to challenges. */
export interface AcmeFolders {
  readonly store: string;
  readonly challenges: string;
}

function storedAnswer({ challenges }: AcmeFolders, path: string): string | undefined {
  try {
    return readFileSync(join(challenges, basename(path)), 'utf8');
  } catch {
    return undefined;
  }
}

function dispatcherOf(filter: Filter, log: Filter | undefined): Dispatcher {
  const dispatcher = new Dispatcher(new Hosts(new RouteTable(rootScope({}))));
  if (log) dispatcher.addFilter(log);
  dispatcher.addFilter(filter);
  return dispatcher;
}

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
export function redirectingDispatch(
  application: Dispatcher,
  httpsPort: number,
  log: Filter | undefined,
  acme: AcmeFolders | undefined,
): Dispatch {
  if (acme) secretFiles.add(acme.store);
  const redirecting = dispatcherOf(redirectTo(httpsPort), log);
  return (exchange) => {
    const isChallenge = ['GET', 'HEAD'].includes(exchange.method) && ACME_CHALLENGE.test(exchange.rawPath);
    if (!isChallenge) return redirecting.dispatch(exchange);
    // A stored answer passes none of the application's logins or limits. Any other token may be certbot's.
    const answer = acme && storedAnswer(acme, exchange.rawPath);
    return (answer ? dispatcherOf(() => text(answer), log) : application).dispatch(exchange);
  };
}
