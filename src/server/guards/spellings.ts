import { isAscii, normalName } from '../../base/text.js';

/**
 * The router compares paths exactly, but `é` can be written in two ways, and a disk may hold either. This gives the
 * other spellings of a path under which a guard might be registered.
 */
export class Spellings {
  /** The segments of guarded paths that are not ASCII, by their place and their NFC form. */
  readonly #registered = new Map<string, string>();

  add(guardedPath: string): void {
    for (const [index, segment] of guardedPath.split('/').entries()) {
      if (!isAscii(segment)) this.#registered.set(`${index} ${normalName(segment)}`, segment);
    }
  }

  mayDiffer(path: string): boolean {
    return this.#registered.size > 0 && !isAscii(path);
  }

  of(path: string): Set<string> {
    if (isAscii(path)) return new Set([path]);
    const respell = (spell: (segment: string, index: number) => string): string => path.split('/').map(spell).join('/');
    return new Set([
      path,
      respell((segment) => normalName(segment)),
      respell((segment) => normalName(segment, 'NFD')),
      respell((segment, index) => this.#registered.get(`${index} ${normalName(segment)}`) ?? segment),
    ]);
  }
}
