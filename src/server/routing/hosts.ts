import { TurnpikeError } from '../../base/errors.js';
import { ForgetfulMap } from '../../base/forgetful-map.js';
import type { RequestSource } from '../../http/exchange/exchange.js';
import { hostnameOf, patternsFor } from '../../http/request/hostname.js';
import type { RouteTable } from './route-table.js';

const MAX_REMEMBERED_HEADERS = 1000;

/** Finds the routes of a request's host. An exact name wins, then the longest wildcard, and then the server's own routes. */
export class Hosts {
  readonly own: RouteTable;
  readonly #byName = new Map<string, RouteTable>();
  readonly #byHeader = new ForgetfulMap<string, RouteTable>(MAX_REMEMBERED_HEADERS);

  constructor(own: RouteTable) {
    this.own = own;
  }

  /** Adds all of the names, or none. */
  add(names: readonly string[], table: RouteTable): void {
    const taken = names.find((name) => this.#byName.has(name));
    if (taken) throw new TurnpikeError('TURNPIKE_DUPLICATE_ROUTE', `The host ${taken} is already registered`);
    for (const name of names) this.#byName.set(name, table);
    this.#byHeader.clear();
  }

  /** It is `undefined` for a malformed host, which might be another spelling of a guarded one. */
  tableFor(source: RequestSource): RouteTable | undefined {
    if (this.#byName.size === 0) return this.own;
    const header = source.firstHeader('host');
    const known = this.#byHeader.get(header);
    if (known) return known;
    const name = hostnameOf(header);
    if (name === undefined) return undefined;
    const table =
      patternsFor(name)
        .map((pattern) => this.#byName.get(pattern))
        .find(Boolean) ?? this.own;
    this.#byHeader.set(header, table);
    return table;
  }
}
