import { invalidArgument } from '../base/errors.js';
import { aFunction, anInteger, aString, checkOptions, listOf, type Rules, rule } from '../base/options.js';
import { type BodyLimits, DEFAULT_LIMITS } from '../http/body/request-body.js';
import type { Filter } from '../http/contracts.js';
import type { AttributeValue } from '../http/request/attribute.js';
import { aDoc } from '../http/route-list.js';
import type { Guard } from './guards/guard.js';
import type { RouteOptions } from './types.js';

/** What a route inherits from its groups, with its own options added. */
export interface Scope {
  readonly filters: readonly Filter[];
  readonly guards: readonly Guard[];
  readonly attributes: readonly AttributeValue[];
  readonly limits: BodyLimits;
  /** The names that `server.host` was given. The server's own routes have none. */
  readonly hosts?: readonly string[] | undefined;
}

export const LIMIT_RULES: Rules<BodyLimits> = {
  bodyLimit: anInteger(0),
  maxJsonDepth: anInteger(1),
  maxFormFields: anInteger(1),
  maxValidatedValues: anInteger(1),
};

const ROUTE_RULES: Rules<RouteOptions> = {
  filters: listOf(aFunction),
  authenticator: aFunction,
  roles: rule(
    'a list of one or more role names',
    (value) => listOf(aString).accepts(value) && (value as string[]).length > 0,
  ),
  attributes: listOf(rule('from attribute.of()', (value) => typeof (value as AttributeValue)?.key === 'object')),
  doc: aDoc,
  ...LIMIT_RULES,
};

function limitsOf(options: Partial<BodyLimits>, outer: BodyLimits): BodyLimits {
  const {
    bodyLimit = outer.bodyLimit,
    maxJsonDepth = outer.maxJsonDepth,
    maxFormFields = outer.maxFormFields,
    maxValidatedValues = outer.maxValidatedValues,
  } = options;
  return { bodyLimit, maxJsonDepth, maxFormFields, maxValidatedValues };
}

export function rootScope(options: Partial<BodyLimits>): Scope {
  return { filters: [], guards: [], attributes: [], limits: limitsOf(options, DEFAULT_LIMITS) };
}

/**
 * The scope inside `outer` that a registration's options make. Here its `authenticator` and `roles` become a `Guard`.
 *
 * @param owner The registration, with its whole path, as errors name it.
 * @param ownRules Those of the further options that this kind of registration takes.
 */
export function narrow(outer: Scope, options: RouteOptions, owner: string, ownRules: object = {}): Scope {
  checkOptions(owner, options, { ...ROUTE_RULES, ...ownRules });
  const { filters = [], authenticator, roles, attributes = [] } = options;
  if ((authenticator || roles) && owner.includes('*')) {
    throw invalidArgument(
      `${owner}: "*" is no wildcard, so this would guard nothing. A group or context covers all below its prefix`,
    );
  }
  const guards = authenticator ? [...outer.guards, { authenticator, roleLists: [] }] : [...outer.guards];
  if (roles) {
    const innermost = guards.pop();
    if (!innermost) throw invalidArgument(`${owner}: option "roles" needs an authenticator, here or on a group`);
    guards.push({ ...innermost, roleLists: [...innermost.roleLists, [...roles]] });
  }
  return {
    filters: [...outer.filters, ...filters],
    guards,
    attributes: [...outer.attributes, ...attributes],
    limits: limitsOf(options, outer.limits),
    hosts: outer.hosts,
  };
}
