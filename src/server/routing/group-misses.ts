import { type Awaitable, andThen } from '../../base/async.js';
import { isCorsFilter } from '../../filters/cors.js';
import type { Filter } from '../../http/contracts.js';
import type { RoutedRequest } from '../../http/exchange/routed-request.js';
import type { Reply } from '../../http/response/response.js';
import { parsePattern } from '../../router/pattern.js';
import { RadixTree } from '../../router/radix-tree.js';
import { withFilters } from '../pipeline.js';
import type { Scope } from '../scope.js';

/**
 * A path that no route of a group takes is answered outside the group. Without the group's CORS headers, a script
 * would see a network error in place of that 404. The group's other filters stay out of it.
 */
export class GroupMisses {
  readonly #filtersByPrefix = new RadixTree<readonly Filter[]>();

  add(prefix: string, { filters }: Scope): void {
    const pattern = parsePattern(prefix);
    const cors = filters.filter(isCorsFilter);
    if (cors.length > 0 && !this.#filtersByPrefix.get(pattern)) this.#filtersByPrefix.set(pattern, cors);
  }

  /** The CORS filters of a group that covers the path, unless the answering scope has its own. */
  filtersFor(path: string, answering: Scope): readonly Filter[] | undefined {
    const filters = this.#filtersByPrefix.findPrefix(path)?.value;
    return filters && !answering.filters.some(isCorsFilter) ? filters : undefined;
  }
}

/** A 405 counts as a miss too, since that is what a file handler gives for a POST to a missing path. */
export function withFiltersOnMiss(
  filters: readonly Filter[],
  req: RoutedRequest,
  outcome: Awaitable<Reply>,
): Awaitable<Reply> {
  return andThen(outcome, (reply) =>
    reply.status === 404 || reply.status === 405 ? withFilters(filters, () => reply)(req) : reply,
  );
}
