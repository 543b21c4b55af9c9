import { closeSync } from 'node:fs';
import { posix } from 'node:path';
import { invalidArgument } from '../../base/errors.js';
import type { RoutedRequest } from '../../http/exchange/routed-request.js';
import type { Root } from '../disk/root.js';
import { contentTypeOf } from './content-type.js';

const ASSET = /\.([cm]?js|css|json|map|png|jpe?g|gif|svg|webp|avif|ico|woff2?)$/i;
/** An e-mail address or a host name. Many of their endings are also obscure file types, and `@2x` marks an image. */
const ADDRESS = /@(?![\d.]+x\.)[^/@]+$|\.(com|org|xyz|(?!js|ts|gz|xz|md)[a-z]{2})$/i;

/** The path of a page that an option names. It must be servable now, so that a typo fails at start. */
export function pagePath(root: Root, role: string, page: string): string {
  const path = posix.normalize(page).replace(/^\/?/, '/');
  const file = root.open(path);
  if (typeof file === 'string') {
    throw invalidArgument(`Cannot use ${page} as the ${role} page: ${root.path} serves no file of that relative path`);
  }
  closeSync(file.fd);
  return path;
}

/**
 * Whether a request that matches no file wants a page rather than an asset. `/users/7` does, unless the
 * client refuses HTML; `/users/pat@example.com` does if the client asks for HTML by name; `/gone.js` never does.
 */
export function wantsPage(req: RoutedRequest): boolean {
  const accept = req.headers.get('accept') ?? '*/*';
  const wantsHtml = /text\/html/i.test(accept);
  if (posix.extname(req.subpath) === '' || req.subpath.endsWith('/')) return wantsHtml || accept.includes('*/*');
  return wantsHtml && (!contentTypeOf(req.subpath).isKnown || (ADDRESS.test(req.subpath) && !ASSET.test(req.subpath)));
}
