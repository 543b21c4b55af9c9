import { setImmediate as nextTurn } from 'node:timers/promises';
import { createLru } from '../../base/libraries.js';
import { escapeHtml } from '../../base/text.js';
import { type FolderEntry, MAX_LISTED_ENTRIES, readEntries } from '../disk/folder-entries.js';
import type { Root } from '../disk/root.js';

const ROWS_PER_BLOCK = 500;
const MAX_SHARED_PAGES = 256;

/** Rows come in blocks that the browser lays out only when they scroll into view. */
const STYLE = `
:root{color-scheme:light dark;font:16px/1.4 system-ui,sans-serif}
body{max-width:56rem;margin:0 auto;padding:1rem}
h1{font-size:1.25rem;overflow-wrap:anywhere}
ul{list-style:none;margin:0;padding:0;content-visibility:auto;contain-intrinsic-size:auto ${ROWS_PER_BLOCK * 2.6}rem}
li{display:grid;grid-template-columns:1fr 6rem 9.5rem;gap:0 1rem;padding:.6rem 0;border-top:1px solid #8884}
a{overflow-wrap:anywhere;text-decoration:none;unicode-bidi:isolate}
a:hover{text-decoration:underline}
span,time,p{opacity:.7;font-variant-numeric:tabular-nums}
span,time{text-align:right}
@media(max-width:36rem){li{grid-template-columns:1fr auto}a{grid-column:1/3}span,time{font-size:.85rem;text-align:left}}`;

function formatSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  const power = Math.min(4, Math.floor(Math.log2(bytes) / 10));
  return `${(bytes / 1024 ** power).toFixed(1)} ${' KMGT'[power]}iB`;
}

function row({ name, isFolder, size, modifiedMs }: FolderEntry): string {
  const slash = isFolder ? '/' : '';
  const date = new Date(modifiedMs).toJSON()?.slice(0, 16).replace('T', ' ') ?? '';
  const link = `<a href="${escapeHtml(encodeURIComponent(name))}${slash}">${escapeHtml(name)}${slash}</a>`;
  return `<li>${link}<span>${isFolder ? 'folder' : formatSize(size)}</span><time>${date}</time></li>\n`;
}

async function renderRows(root: Root, path: string): Promise<Buffer> {
  const entries = await readEntries(root, path);
  const blocks: Buffer[] = [];
  for (let start = 0; start < entries.length; start += ROWS_PER_BLOCK) {
    blocks.push(
      Buffer.from(
        `<ul>\n${entries
          .slice(start, start + ROWS_PER_BLOCK)
          .map(row)
          .join('')}</ul>\n`,
      ),
    );
    await nextTurn();
  }
  const count = `${entries.length.toLocaleString('en')} ${entries.length === 1 ? 'entry' : 'entries'}`;
  const limit = entries.length === MAX_LISTED_ENTRIES ? ', the most that a listing shows' : '';
  return Buffer.concat([...blocks, Buffer.from(`<p>${count}${limit}. Times are UTC.</p>\n`)]);
}

function renderPage(title: string, hasParent: boolean, rows: Buffer): Buffer {
  const heading = `Index of ${escapeHtml(title)}`;
  const top = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${heading}</title>
<style>${STYLE}</style>
<h1>${heading}</h1>
${hasParent ? '<p><a href="../">↑ Parent folder</a></p>\n' : ''}`;
  return Buffer.concat([Buffer.from(top), rows]);
}

/** Renders folders as HTML. Requests for one page share the work, and slow readers share its bytes. */
export class Listings {
  readonly #root: Root;
  readonly #rendering = new Map<string, Promise<Buffer>>();
  readonly #beingSent = createLru<WeakRef<Buffer>>({ max: MAX_SHARED_PAGES });

  constructor(root: Root) {
    this.#root = root;
  }

  page(path: string, title: string): Promise<Buffer> {
    const key = `${path}\0${title}`;
    const page = this.#rendering.get(key) ?? this.#render(key, path, title).finally(() => this.#rendering.delete(key));
    this.#rendering.set(key, page);
    return page;
  }

  async #render(key: string, path: string, title: string): Promise<Buffer> {
    const page = renderPage(title, path !== '/', await renderRows(this.#root, path));
    const earlier = this.#beingSent.get(key)?.deref();
    if (earlier?.equals(page)) return earlier;
    this.#beingSent.set(key, new WeakRef(page));
    return page;
  }
}
