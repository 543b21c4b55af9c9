import { type Awaitable, andThen } from '../base/async.js';
import { isAscii } from '../base/text.js';
import type { AdmittedRequest } from '../http/exchange/routed-request.js';
import { preferredEncodings } from '../http/headers/encodings.js';
import { HeaderList, withVary } from '../http/headers/headers.js';
import { encodePath, INNER_SLASH } from '../http/request/path.js';
import { redirect, statusReply } from '../http/response/respond.js';
import { Reply, ResponseHead } from '../http/response/response.js';
import { pagePath, wantsPage } from './answers/fallback-pages.js';
import { Listings } from './answers/listing.js';
import { keptPrivate, Representation } from './answers/representation.js';
import { serveContent } from './answers/serve-content.js';
import { Asset } from './cache/asset.js';
import { FileCache } from './cache/file-cache.js';
import { isHidden, type NoFile, Root } from './disk/root.js';
import { spellingOnDisk } from './disk/spelling.js';
import type { FileHandlerOptions } from './options.js';

type Answer = Awaitable<Reply | null>;

const NOT_FOUND_PAGE = '/404.html';
const METHOD_NOT_ALLOWED = statusReply(405, { allow: 'GET, HEAD' });
const FORBIDDEN = statusReply(403);
const NOT_FOUND_BY_ACCEPT = statusReply(404, { vary: 'Accept' });
const NO_VALIDATORS = { etag: null, 'last-modified': null, 'accept-ranges': null, 'cache-control': 'no-cache' };
const LISTING_HEADERS = HeaderList.EMPTY.with({
  'content-type': 'text/html; charset=utf-8',
  'cache-control': 'no-cache',
  'x-content-type-options': 'nosniff',
  'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'",
});

/** Decides what a path stands for: a file, an index page, a listing, a redirect or a fallback page. */
export class Site {
  readonly #root: Root;
  readonly #hasCleanUrls: boolean;
  readonly #cache: FileCache;
  readonly #listings: Listings | undefined;
  readonly #listingHeaders: HeaderList;
  readonly #spaPage: string | undefined;
  readonly #notFoundPage: string | undefined;

  constructor(location: string | URL, options: FileHandlerOptions) {
    const { listing, spa, notFound, headers = {}, exclude = [] } = options;
    const root = new Root(location, exclude);
    this.#root = root;
    this.#hasCleanUrls = options.cleanUrls === true;
    this.#listingHeaders = LISTING_HEADERS.with(headers);
    this.#cache = new FileCache(root, options);
    this.#listings = listing ? new Listings(root) : undefined;
    this.#spaPage = spa ? pagePath(root, 'spa', spa === true ? 'index.html' : spa) : undefined;
    this.#notFoundPage = notFound === undefined ? undefined : pagePath(root, 'not-found', notFound);
  }

  answer(req: AdmittedRequest): Answer {
    const { method, subpath, routingKey } = req;
    if (method !== 'GET' && method !== 'HEAD') return METHOD_NOT_ALLOWED;
    // `/a%2Fb` names no file. The file `a%2Fb` is asked for as `/a%252Fb`.
    if (routingKey !== req.exchange.rawPath && routingKey.includes(INNER_SLASH)) return this.#fallBack(req);
    const path = subpath === '' || subpath.startsWith('/') ? subpath : `/${subpath}`;
    if (path.endsWith('/')) return this.#folder(req, path);
    const page = this.#hasCleanUrls ? this.#pageFor(path) : undefined;
    if (page !== undefined) return this.#answerAs(req, page);

    const found = this.#cache.find(path);
    if (found instanceof Asset) return this.#serve(req, found);
    return andThen(found, (later) => (later === 'folder' ? this.#toFolder(req, path) : this.#serveOrMiss(req, later)));
  }

  /** The request stands for another file, as `/report` does for `/report.html`. That file may have guards of its own. */
  #answerAs(req: AdmittedRequest, subpath: string): Answer {
    return req.endpoint.admit(req.with({ subpath }), (admitted) => this.answer(admitted));
  }

  /** The `.html` file that a path stands for. It wins over a folder of that name, but not over a file. */
  #pageFor(path: string): string | undefined {
    if (path === '' || path.endsWith('.html') || this.#cache.has(path)) return undefined;
    const page = this.#cache.has(`${path}.html`) ? `${path}.html` : spellingOnDisk(this.#root.path, `${path}.html`);
    return page !== undefined && !this.#root.hasFile(path) && (this.#cache.has(page) || this.#root.serves(page))
      ? page
      : undefined;
  }

  #serve(req: AdmittedRequest, asset: Asset): Answer {
    req.exchange.servedFile = asset.file.path;
    // RFC 9110 §14.2: only GET has ranges. They refer to the file as it is, which is what players and resumers expect.
    const range = req.method === 'GET' ? req.firstHeader('range') : '';
    const accepted = asset.type.mayHaveSidecar && range === '' ? req.firstHeader('accept-encoding') : '';
    if (accepted === '') return serveContent(req, asset.identity, range);
    const chosen = asset.select(preferredEncodings(accepted));
    if (chosen instanceof Representation) return serveContent(req, chosen, range);
    return chosen.then((later) => serveContent(req, later, range));
  }

  #serveOrMiss(req: AdmittedRequest, found: Asset | NoFile): Answer {
    if (found instanceof Asset) return this.#serve(req, found);
    return found === 'forbidden' ? FORBIDDEN : this.#missing(req);
  }

  /** It is built from the normalised path, which never starts with `//` and so cannot name another site. */
  #toFolder(req: AdmittedRequest, path: string): Answer {
    const { routingKey } = req;
    const { rawQuery } = req.exchange.source;
    // A filter has taken the client's slash away; asking for it again would loop.
    if (routingKey.endsWith('/')) return this.#answerAs(req, `${path}/`);
    return redirect(`${encodePath(routingKey)}/${rawQuery && `?${rawQuery}`}`, 301) as Reply;
  }

  /** An index page stands for its folder, so it is served under the folder's guards, whatever guards its own path has. */
  #folder(req: AdmittedRequest, path: string, indexPages: readonly string[] = ['index.html', 'index.htm']): Answer {
    const [page] = indexPages;
    if (page === undefined) return this.#withoutIndex(req, path);
    return andThen(this.#cache.find(path + page), (found) =>
      found === 'missing' || found === 'folder'
        ? this.#folder(req, path, indexPages.slice(1))
        : this.#serveOrMiss(req, found),
    );
  }

  #withoutIndex(req: AdmittedRequest, path: string): Answer {
    const listings = this.#spaPage === undefined ? this.#listings : undefined;
    if (listings === undefined) return this.#missing(req);
    return andThen(this.#cache.find(path), async (found) => {
      if (found !== 'folder') return this.#serveOrMiss(req, found);
      const headers = req.principal ? keptPrivate(this.#listingHeaders) : this.#listingHeaders;
      return new Reply(new ResponseHead(200, headers), await listings.page(path, req.path));
    });
  }

  #missing(req: AdmittedRequest): Answer {
    const path = req.subpath.replace(/^\/?/, '/');
    const onDisk = isAscii(path) || isHidden(path) ? undefined : spellingOnDisk(this.#root.path, path);
    return onDisk === undefined || onDisk === path ? this.#fallBack(req) : this.#answerAs(req, onDisk);
  }

  #fallBack(req: AdmittedRequest): Answer {
    if (this.#spaPage === undefined || isHidden(req.subpath)) return this.#notFound(req);
    const spaPage = wantsPage(req) ? this.#cache.find(this.#spaPage) : 'missing';
    const answer = andThen(spaPage, (page) => (page instanceof Asset ? this.#serve(req, page) : this.#notFound(req)));
    return andThen(
      answer,
      (response) => response?.with({ headers: withVary(response.headers, 'Accept') }) ?? NOT_FOUND_BY_ACCEPT,
    );
  }

  #notFound(req: AdmittedRequest): Answer {
    if (this.#notFoundPage !== undefined) return this.#serveAsNotFound(req, this.#notFoundPage);
    if (!this.#hasCleanUrls || !this.#root.hasFile(NOT_FOUND_PAGE)) return null;
    return req.endpoint.admit(req.with({ subpath: NOT_FOUND_PAGE }), (passed) =>
      this.#serveAsNotFound(passed, NOT_FOUND_PAGE),
    );
  }

  #serveAsNotFound(req: AdmittedRequest, path: string): Answer {
    return andThen(this.#cache.find(path), (page) => {
      if (!(page instanceof Asset)) return null;
      const { headers, body } = page.identity.whole(false).with({ headers: NO_VALIDATORS });
      return new Reply(new ResponseHead(404, req.principal ? keptPrivate(headers) : headers), body);
    });
  }
}
