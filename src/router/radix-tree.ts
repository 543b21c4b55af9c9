import type { Pattern } from './pattern.js';
import { RadixNode } from './radix-node.js';

export interface Match<T> {
  readonly value: T;
  /** The segments that the pattern's parameters took, the last first, as the search finds them on its way back. */
  readonly captures: string[];
  /** How much of the path the pattern covers. */
  readonly length: number;
}

/** Passes over values that a lookup must not find. */
export type Eligible<T> = ((value: T) => boolean) | undefined;

const SLASH = 0x2f;

/** Maps patterns to values. A lookup follows the path, so its cost does not grow with the number of patterns. */
export class RadixTree<T> {
  readonly #root = new RadixNode<T>();

  get nodeCount(): number {
    return this.#root.nodeCount;
  }

  /** The value under this very pattern. Parameter names play no part: `/:a` is `/:b`. */
  get(pattern: Pattern): T | undefined {
    let node: RadixNode<T> | undefined = this.#root;
    for (const [index, literal] of pattern.literals.entries()) {
      if (index > 0) node = node?.parameter;
      for (let offset = 0; node && offset < literal.length; offset += node?.label.length ?? 0) {
        node = node.childAt(literal, offset);
      }
    }
    return node?.value;
  }

  set(pattern: Pattern, value: T): void {
    this.#nodeFor(pattern).value = value;
  }

  delete(pattern: Pattern): void {
    this.#nodeFor(pattern).value = undefined;
    this.#root.compress();
  }

  /** The pattern that covers the whole path. From left to right, a literal beats a parameter. */
  findExact(path: string, isEligible?: Eligible<T>): Match<T> | undefined {
    return find(this.#root, path, 0, false, isEligible);
  }

  /** The pattern that covers the most whole segments at the start of the path. A literal wins a tie. */
  findPrefix(path: string, isEligible?: Eligible<T>): Match<T> | undefined {
    return find(this.#root, path, 0, true, isEligible);
  }

  #nodeFor(pattern: Pattern): RadixNode<T> {
    let node = this.#root;
    for (const [index, literal] of pattern.literals.entries()) {
      if (index > 0) node = node.parameter ??= new RadixNode<T>();
      node = node.extend(literal);
    }
    return node;
  }
}

function find<T>(
  node: RadixNode<T>,
  path: string,
  offset: number,
  acceptsPrefix: boolean,
  isEligible: Eligible<T>,
): Match<T> | undefined {
  const { parameter } = node;
  const value = node.value === undefined || isEligible?.(node.value) === false ? undefined : node.value;
  if (offset === path.length) return value === undefined ? undefined : { value, captures: [], length: offset };

  const child = node.childAt(path, offset);
  let best = child && find(child, path, offset + child.label.length, acceptsPrefix, isEligible);

  if (parameter !== undefined && best?.length !== path.length) {
    const slashAt = path.indexOf('/', offset);
    const end = slashAt === -1 ? path.length : slashAt;
    const other = end > offset ? find(parameter, path, end, acceptsPrefix, isEligible) : undefined;
    if (other !== undefined && (best === undefined || other.length > best.length)) {
      other.captures.push(path.slice(offset, end));
      best = other;
    }
  }

  if (best !== undefined || !acceptsPrefix || value === undefined) return best;
  const endsSegment = path.charCodeAt(offset) === SLASH || path.charCodeAt(offset - 1) === SLASH;
  return endsSegment ? { value, captures: [], length: offset } : undefined;
}
