import { invalidArgument } from '../base/errors.js';
import type { Handler } from '../http/contracts.js';
import { readyMade } from '../http/ready-made.js';
import { encodePath } from '../http/request/path.js';
import { redirect, statusReply } from '../http/response/respond.js';
import type { Reply } from '../http/response/response.js';
import { type AnyServer, type ApiInfo, checkedRoutes, openApi } from './open-api.js';
import { pageFiles } from './page.js';
import { type Resource, resourceOf } from './resource.js';

const DOCUMENT = '/openapi.json';

/** The page's links are relative, so it needs its final slash. So is this one, since a proxy may have cut a prefix off. */
function addSlash(routingKey: string): Reply {
  return redirect(`.${encodePath(routingKey.slice(routingKey.lastIndexOf('/')))}/`) as Reply;
}

/**
 * A handler for a context. It serves a page on which to read and try the server's routes, and their document as
 * `openapi.json`. Routes that are registered later appear too. It needs the package `swagger-ui-dist`.
 *
 * @example server.context('/docs', apiDocs(server, { title: 'Shop', version: '1.0.0' }));
 */
export function apiDocs(server: AnyServer, info: ApiInfo): Handler {
  const routes = checkedRoutes('apiDocs', server, info);
  const makers = pageFiles(info.title);
  makers.set(DOCUMENT, () => resourceOf(JSON.stringify(openApi(server, info)), 'application/json'));
  const made = new Map<string, Promise<Resource>>();
  let routeCount = routes.length;

  function resourceAt(subpath: string, make: () => Promise<Resource>): Promise<Resource> {
    if (routeCount !== routes.length) made.delete(DOCUMENT);
    routeCount = routes.length;
    const resource =
      made.get(subpath) ??
      make().catch((error) => {
        made.delete(subpath);
        throw error;
      });
    made.set(subpath, resource);
    return resource;
  }

  return readyMade((req) => {
    const subpath = req.subpath || '/';
    const make = makers.get(subpath);
    if (!make && req.endpoint.isContext) return null;
    if (!make) throw invalidArgument('apiDocs serves several files, so register it with context() and not as a route');
    if (req.method !== 'GET' && req.method !== 'HEAD') return statusReply(405, { allow: 'GET, HEAD' });
    if (subpath === '/' && !req.routingKey.endsWith('/')) return addSlash(req.routingKey);
    const [accepted, clientTags] = [req.firstHeader('accept-encoding'), req.firstHeader('if-none-match')];
    return resourceAt(subpath, make).then((resource) => resource(accepted, clientTags));
  });
}
