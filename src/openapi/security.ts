import type { Authenticator } from '../http/contracts.js';
import { credentialsOf } from '../http/credentials.js';
import type { ListedRoute } from '../http/route-list.js';

/** The schemes that one way in needs together, each with the roles that it must bring. */
type Requirement = Record<string, string[]>;

const HTTP_SCHEMES = {
  basic: { type: 'http', scheme: 'basic' },
  bearer: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' },
};

/** Every way to take one item from each list. */
function combinations<Item>(lists: readonly (readonly Item[])[]): Item[][] {
  return lists.reduce<Item[][]>((taken, list) => taken.flatMap((some) => list.map((item) => [...some, item])), [[]]);
}

function joined(needs: readonly { name: string; roles: string[] }[]): Requirement {
  const requirement: Requirement = {};
  for (const { name, roles } of needs) requirement[name] = [...new Set([...(requirement[name] ?? []), ...roles])];
  return requirement;
}

/** The document's `components.securitySchemes`, and what each route asks of them. */
export class Security {
  readonly schemes = new Map<string, object>();

  /**
   * The ways in, of which a client needs one. An empty list says that the route is open, so a route that has only the
   * application's own authenticators gets no list at all.
   */
  requirementsOf(guards: ListedRoute['guards']): Requirement[] | undefined {
    if (guards.length === 0) return [];
    const waysByGuard = guards
      .map(({ authenticator, roleLists }) =>
        this.#namesOf(authenticator).flatMap((name) => combinations(roleLists).map((roles) => ({ name, roles }))),
      )
      .filter((ways) => ways.length > 0);
    if (waysByGuard.length === 0) return undefined;
    const requirements = combinations(waysByGuard).map(joined);
    return [...new Map(requirements.map((requirement) => [JSON.stringify(requirement), requirement])).values()];
  }

  #namesOf(authenticator: Authenticator): string[] {
    const credentials = credentialsOf(authenticator);
    if (credentials === undefined) return [];
    if (typeof credentials === 'string') return this.#add(credentials, HTTP_SCHEMES[credentials]);
    if ('anyOf' in credentials) return credentials.anyOf.flatMap((inner) => this.#namesOf(inner));
    return this.#add(`cookie-${credentials.cookieName}`, {
      type: 'apiKey',
      in: 'cookie',
      name: credentials.cookieName,
    });
  }

  #add(name: string, scheme: object): [string] {
    this.schemes.set(name, { ...scheme });
    return [name];
  }
}
