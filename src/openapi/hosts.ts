import { invalidArgument } from '../base/errors.js';
import { patternsFor } from '../http/request/hostname.js';
import type { ListedRoute } from '../http/route-list.js';

/** The routes of one host, or with no host the server's own. A name with no routes of its own may have a wildcard's. */
export function routesOfHost(routes: readonly ListedRoute[], host: string | undefined): ListedRoute[] {
  if (host === undefined) return routes.filter(({ hosts }) => hosts === undefined);
  for (const name of patternsFor(host)) {
    const found = routes.filter(({ hosts }) => hosts?.includes(name));
    if (found.length > 0) return found;
  }
  throw invalidArgument(`openApi: the host "${host}" has no routes. For the server's own, leave out the option "host"`);
}

/** An entry of the document's `servers`. The URL `/` stands for wherever the document came from. */
export function serverAt(host: string | undefined): { url: string; variables?: object } {
  if (host === undefined) return { url: '/' };
  if (!host.startsWith('*')) return { url: `https://${host}` };
  return { url: `https://{subdomain}${host.slice(1)}`, variables: { subdomain: { default: 'www' } } };
}
