import { isDeepStrictEqual } from 'node:util';
import { warnOncePerCluster } from '../../base/log.js';
import { anObject } from '../../base/options.js';
import { schemeOf } from '../../threads/hash-schemes.js';
import { deepFreeze } from '../frozen.js';
import type { UserRecord } from './user-repository.js';

/** A checked copy of a repository's record, which the repository cannot change afterwards. */
export interface FoundUser {
  readonly name: string;
  readonly hash: string | undefined;
  readonly roles: readonly string[];
  readonly stamp: string | undefined;
  readonly claims: Readonly<Record<string, unknown>> | undefined;
}

let hasWarnedOfClaims = false;

/** `String` would drop the milliseconds of a date, and give the same for any two objects. */
function stampText(stamp: UserRecord['stamp']): string | undefined {
  if (stamp === undefined || stamp === null) return undefined;
  return typeof stamp === 'object' ? JSON.stringify(stamp) : String(stamp);
}

/** A table may have a column `claims` that was never meant for Turnpike, so another type refuses no login. */
function claimsFrom(claims: UserRecord['claims']): FoundUser['claims'] {
  if (claims === undefined || claims === null) return undefined;
  if (anObject.accepts(claims)) return deepFreeze(JSON.parse(JSON.stringify(claims)));
  if (!hasWarnedOfClaims) warnOncePerCluster('The user repository gave "claims" that are no object; they are left out');
  hasWarnedOfClaims = true;
  return undefined;
}

/** It gives nothing if there is no such user, or a locked one. */
export function foundUser(name: string, record: UserRecord | null | undefined): FoundUser | undefined {
  if (!record) return undefined;
  const hash = record.hash ?? undefined;
  // A marker such as "!" in place of a hash is a common way to lock an account.
  if (hash !== undefined && (typeof hash !== 'string' || schemeOf(hash) === undefined)) return undefined;
  if (!Array.isArray(record.roles)) {
    // With neither a hash nor roles it is no record: a plain object of users gives such a value for "constructor".
    if (hash === undefined) return undefined;
    throw new TypeError('The user repository gave a user without a list of roles');
  }
  return {
    name: record.name ?? name,
    hash,
    roles: [...record.roles],
    stamp: stampText(record.stamp),
    claims: claimsFrom(record.claims),
  };
}

export function isUnchanged(then: FoundUser, now: FoundUser | undefined): boolean {
  return now !== undefined && isDeepStrictEqual(then, { ...now, name: then.name });
}
