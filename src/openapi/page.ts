import { readFile } from 'node:fs/promises';
import { codeOf, invalidState } from '../base/errors.js';
import { lazyRequire, refuseIfBundled } from '../base/require.js';
import { escapeHtml } from '../base/text.js';
import { type Resource, resourceOf } from './resource.js';

/** The browser itself keeps the page from asking any other origin, even for an image in a description. */
const POLICY =
  "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'; frame-ancestors 'self'";

/** A host's document names it with HTTPS and no port. "Try it out" takes both from the page, if that is on the host. */
const START = `SwaggerUIBundle({
  url: new URL('openapi.json', location.href).href,
  dom_id: '#docs',
  deepLinking: true,
  validatorUrl: null,
  requestInterceptor(request) {
    const { hostname, pathname, search } = new URL(request.url, location.href);
    if (hostname === location.hostname) request.url = location.origin + pathname + search;
    return request;
  },
});
`;

function markup(title: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="swagger-ui.css">
<div id="docs"></div>
<noscript>This page needs JavaScript. It shows <a href="openapi.json">openapi.json</a>.</noscript>
<script src="swagger-ui-bundle.js"></script>
<script src="start.js"></script>
</html>
`;
}

function swaggerFile(name: string, type: string): () => Promise<Resource> {
  try {
    const path = lazyRequire.resolve(`swagger-ui-dist/${name}`);
    return async () => resourceOf(await readFile(path), type);
  } catch (error) {
    if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
    refuseIfBundled();
    throw invalidState('apiDocs needs a package that is not installed. Run: npm install swagger-ui-dist@5');
  }
}

/** How to make each file of the page, by its subpath. Nothing else of `swagger-ui-dist` is served. */
export function pageFiles(title: string): Map<string, () => Promise<Resource>> {
  return new Map([
    ['/', () => resourceOf(markup(title), 'text/html', { 'content-security-policy': POLICY })],
    ['/start.js', () => resourceOf(START, 'text/javascript')],
    ['/swagger-ui-bundle.js', swaggerFile('swagger-ui-bundle.js', 'text/javascript')],
    ['/swagger-ui.css', swaggerFile('swagger-ui.css', 'text/css')],
  ]);
}
