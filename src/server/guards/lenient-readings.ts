import { HttpError } from '../../http/response/http-error.js';

/** Every server reads such a path as it stands, unless it ignores letter case or a final slash. */
const PLAIN_PATH = /^(\/[a-z\d_~-][a-z\d_.~-]*)+$/;
const DOT_SEGMENT = /\/\.\.?(\/|$)/;

function isWord(segment: string): boolean {
  return !segment.startsWith(':');
}

/** nginx decodes `%2F`, IIS takes `\` for `/`, and Tomcat drops `;` and what follows it. */
function withLenientSlashes(path: string): string {
  return path
    .replace(/%2F|\\/g, '/')
    .replace(/;[^/]*/g, '')
    .replace(/\/+/g, '/');
}

/**
 * The other paths that a server behind the proxy may take a path for. Their guards must be passed too, or `/admin%2Fx`
 * would get round the one on `/admin`. Express, for one, also ignores letter case and a final slash.
 */
export class LenientReadings {
  /** The segments of the guarded paths that a path in lower case and with no final slash would never match. */
  readonly #irregular: (readonly string[])[] = [];

  add(guardedPath: string): void {
    const segments = guardedPath.split('/');
    const hasCapital = segments.some((segment) => isWord(segment) && segment !== segment.toLowerCase());
    if (hasCapital || /.\/$/.test(guardedPath)) this.#irregular.push(segments);
  }

  mayDiffer(path: string): boolean {
    return this.#irregular.length > 0 || !PLAIN_PATH.test(path);
  }

  of(path: string): string[] {
    const lenient = withLenientSlashes(path);
    if (DOT_SEGMENT.test(lenient)) throw new HttpError(400, 'The path hides a dot segment');
    const lowerCase = lenient.toLowerCase();
    const folded = lowerCase.replace(/\/$/, '');
    const readings = new Set([lenient, lowerCase, folded || '/', ...this.#asRegistered(folded.split('/'))]);
    readings.delete(path);
    return [...readings];
  }

  /** With a guard on `/Users/:id/`, this gives `/Users/7/` for `/users/7`. */
  #asRegistered(folded: readonly string[]): string[] {
    const fits = (segment: string, index: number): boolean =>
      segment === '' || !isWord(segment) || segment.toLowerCase() === folded[index];
    return this.#irregular
      .filter((segments) => segments.every(fits))
      .map((segments) => {
        const start = segments.map((segment, index) => (segment && isWord(segment) ? segment : folded[index]) ?? '');
        return [...start, ...folded.slice(segments.length)].join('/');
      });
  }
}
