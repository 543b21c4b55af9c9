import { parsePattern } from '../../router/pattern.js';
import { type Eligible, type Match, RadixTree } from '../../router/radix-tree.js';
import type { Guarded } from './guard.js';

const NONE: readonly never[] = [];

/** Whether a pattern has a parameter where a group's prefix has a word, as `/:a/:b` has for `/admin`. */
function slipsPast(pattern: Guarded, group: Guarded): boolean {
  if (group.label === '/') return false;
  const segments = pattern.label.split('/');
  return group.label.split('/').some((word, index) => !word.startsWith(':') && segments[index]?.startsWith(':'));
}

/**
 * The prefixes of the groups that have an authenticator. Nothing outside such a group may answer for a path in it,
 * unless it spells the prefix out. With a guarded group `/admin`:
 *
 * | `GET /admin/x`, beside | Goes to |
 * |---|---|
 * | A context `/`, or a route `/:a/:b` | The group's guards, and then a 404. |
 * | A route `/admin/x` outside the group | That route, with no guard. |
 * | A second guarded group `/:shop` | `/admin`, since `/:shop` slips past it. |
 */
export class GuardedGroups<Endpoint extends Guarded> {
  readonly #tree = new RadixTree<Endpoint>();
  readonly #groups: Endpoint[] = [];
  /** The groups that each pattern slips past, worked out at its first request. */
  #slipped = new WeakMap<Endpoint, readonly Endpoint[]>();

  /** @param group Answers 404 behind the group's guards. Of two groups with one prefix, the first stays. */
  add(group: Endpoint): void {
    const pattern = parsePattern(group.label);
    if (this.#tree.get(pattern)) return;
    this.#tree.set(pattern, group);
    this.#groups.push(group);
    this.#slipped = new WeakMap();
  }

  /** Whether a guarded group could take a path from this route, as `/admin` takes `/admin/x` from `/:a/:b`. */
  mayExclude(route: Endpoint): boolean {
    return this.#groups.length > 0 && this.#slippedBy(route).length > 0;
  }

  /** The groups that a path lies in, innermost first. For `/admin/x`, with the groups `/admin` and `/:shop`, only `/admin` counts. */
  covering(path: string): readonly Match<Endpoint>[] {
    let next = this.#tree.findPrefix(path);
    if (next === undefined) return NONE;
    const all: Match<Endpoint>[] = [];
    while (next) {
      all.push(next);
      next = this.#tree.findPrefix(path, (group) => all.every(({ value }) => value !== group));
    }
    const rightful = all.filter(({ value }) => !this.#slipsPastAny(value, all));
    // `/:a/admin` and `/shop/:b` slip past each other. Both then stay, so that neither's routes get `/shop/admin`.
    return all.every((match) => rightful.includes(match) || this.#slipsPastAny(match.value, rightful)) ? rightful : all;
  }

  /** The test that a route or a context must pass in order to answer for a path in these groups. */
  eligibilityIn(groups: readonly Match<Endpoint>[]): Eligible<Endpoint> {
    return groups.length === 0 ? undefined : (endpoint) => !this.#slipsPastAny(endpoint, groups);
  }

  #slipsPastAny(pattern: Endpoint, groups: readonly Match<Endpoint>[]): boolean {
    return groups.some(({ value }) => this.#slippedBy(pattern).includes(value));
  }

  #slippedBy(pattern: Endpoint): readonly Endpoint[] {
    let groups = this.#slipped.get(pattern);
    if (groups === undefined) {
      groups = this.#groups.filter((group) => slipsPast(pattern, group));
      this.#slipped.set(pattern, groups);
    }
    return groups;
  }
}
