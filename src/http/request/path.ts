/** Stands for `%2F` in a routing key. No path can hold a NUL, so it is never mistaken for one. */
export const INNER_SLASH = '\0';

const SLASH = 0x2f;
const DOT = 0x2e;
const PERCENT = 0x25;

/** A scan by character code: on paths of ordinary length it is quicker than starting a regular expression. */
function isNormal(path: string): boolean {
  let previous = 0;
  for (let index = 0; index < path.length; index++) {
    const code = path.charCodeAt(index);
    if (code === PERCENT || code === 0 || (previous === SLASH && (code === SLASH || code === DOT))) return false;
    previous = code;
  }
  return true;
}

function decodeSegment(raw: string): string | undefined {
  try {
    const decoded = decodeURIComponent(raw);
    return decoded.includes('\0') ? undefined : decoded.replaceAll('/', INNER_SLASH);
  } catch {
    return undefined;
  }
}

/**
 * The one form of a path that routing sees: each segment decoded once, dot segments resolved
 * (RFC 3986 §5.2.4) and repeated slashes merged. `undefined` for a bad escape or a NUL.
 */
export function routingKey(rawPath: string): string | undefined {
  if (isNormal(rawPath)) return rawPath;
  const segments: string[] = [];
  let endsWithSlash = true;
  for (const raw of rawPath.split('/')) {
    const segment = decodeSegment(raw);
    if (segment === undefined) return undefined;
    endsWithSlash = segment === '' || segment === '.' || segment === '..';
    if (segment === '..') segments.pop();
    else if (!endsWithSlash) segments.push(segment);
  }
  if (endsWithSlash) segments.push('');
  return `/${segments.join('/')}`;
}

/** A routing key as handlers see it: an encoded slash stays encoded, so it never looks like a separator. */
export function visiblePath(key: string): string {
  return key.replaceAll(INNER_SLASH, '%2F');
}

/** A routing key as it is written in a URL. */
export function encodePath(key: string): string {
  return key.replace(/[^/]+/g, (segment) => encodeURIComponent(segment.replaceAll(INNER_SLASH, '/')));
}
