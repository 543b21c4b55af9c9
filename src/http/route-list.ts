import type { StandardSchemaV1 } from '@standard-schema/spec';
import { anObject, aString, checkOptions, either, listOf, type Rules, rule } from '../base/options.js';
import type { Authenticator } from './contracts.js';
import { aSchema, type Schemas } from './schemas/validation.js';

/** The option `doc`. It only describes: no request or response is checked or changed by it. */
export interface RouteDoc {
  readonly summary?: string;
  /** Markdown. */
  readonly description?: string;
  readonly tags?: readonly string[];
  /** What generated clients call the route. By default it is made from the method and the path. */
  readonly operationId?: string;
  /** For each status, the schema of its JSON body, or else a description. */
  readonly responses?: Readonly<Record<number, StandardSchemaV1 | string>>;
}

/** A registration, as `openApi` reads it. Another copy of the library may be the reader, so members are only added. */
export interface ListedRoute {
  readonly method: string;
  /** With the prefixes of its groups, such as `/api/users/:id`. */
  readonly path: string;
  /** In lower case, and possibly `*.shop.example`. The server's own routes have none. */
  readonly hosts?: readonly string[];
  /** All must pass, and the principal needs a role from each list. */
  readonly guards: readonly {
    readonly authenticator: Authenticator;
    readonly roleLists: readonly (readonly string[])[];
  }[];
  readonly validate?: Schemas;
  readonly doc?: RouteDoc | false;
}

/** Where a group lists its routes, and what they all inherit. */
export interface Listing extends Pick<ListedRoute, 'hosts' | 'doc'> {
  readonly routes: ListedRoute[];
}

/** A server keeps its `ListedRoute`s under this key, in the order of registration. The list only grows. */
export const ROUTE_LIST = Symbol.for('turnpike.routes');

export const aDoc = either(
  anObject,
  rule('false', (value) => value === false),
);

const aResponse = either(aSchema, aString);

const GROUP_DOC_RULES: Rules<Omit<RouteDoc, 'operationId'>> = {
  summary: aString,
  description: aString,
  tags: listOf(aString),
  responses: rule(
    'an object with a Standard Schema or a description for each status, such as { 200: User, 404: "No such user" }',
    (value) =>
      anObject.accepts(value) &&
      Object.entries(value as object).every(
        ([status, given]) => /^[1-5]\d\d$/.test(status) && aResponse.accepts(given),
      ),
  ),
};

const DOC_RULES = { group: GROUP_DOC_RULES, route: { ...GROUP_DOC_RULES, operationId: aString } };

/** Checks the `doc` of a group or a route, and lays it over what is inherited. A hidden group hides all that is in it. */
export function docWithin(
  { doc: outer }: Listing,
  own: ListedRoute['doc'],
  kind: keyof typeof DOC_RULES,
  owner: string,
): ListedRoute['doc'] {
  if (own) checkOptions<Omit<RouteDoc, 'operationId'>>(`${owner}: doc`, own, DOC_RULES[kind]);
  if (outer === false || own === false) return false;
  return outer && own ? { ...outer, ...own, responses: { ...outer.responses, ...own.responses } } : (own ?? outer);
}
