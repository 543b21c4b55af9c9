import { setImmediate as nextTurn } from 'node:timers/promises';
import { normalName } from '../../base/text.js';
import { isWeak, type Scheme, schemeOf } from '../../threads/hash-schemes.js';
import { nameProblem, rolesProblem } from './user-names.js';
import type { UserRecord } from './user-repository.js';

/** A line of the user file always has a hash. */
export type FileRecord = UserRecord & { readonly hash: string };

/** The fields of `name:hash:ROLE,ROLE # comment`, trimmed but not judged. */
export interface UserLine extends FileRecord {
  readonly name: string;
  /** With the spaces before it. */
  readonly comment: string;
}

export interface ParsedUsers {
  readonly users: ReadonlyMap<string, FileRecord>;
  /** They give line numbers and never contents, since a bad line may hold a password. */
  readonly warnings: readonly string[];
  /** A hash of the scheme that most users have. */
  readonly typicalHash: string | undefined;
}

const LINES_PER_SLICE = 2000;
const MAX_REPORTED_LINES = 50;

export function splitRoles(list: string): string[] {
  return list
    .split(',')
    .map((role) => normalName(role.trim()))
    .filter(Boolean);
}

/** `undefined` for a blank line or a comment. */
export function splitLine(line: string): UserLine | undefined {
  const text = line.trim();
  if (text === '' || text.startsWith('#')) return undefined;
  const commentAt = text.search(/\s#/);
  const fields = commentAt === -1 ? text : text.slice(0, commentAt).trimEnd();
  const [name = '', hash = '', ...rest] = fields.split(':');
  return {
    name: normalName(name.trim()),
    hash: hash.trim(),
    roles: splitRoles(rest.join(':')),
    comment: text.slice(fields.length),
  };
}

export function formatLine({ name, hash, roles, comment }: UserLine): string {
  return `${name}:${hash}${roles.length > 0 ? `:${roles.join(',')}` : ''}${comment}`;
}

function hashProblem(hash: string): string {
  if (hash === '') return 'it is not of the form name:hash:ROLE,ROLE';
  return 'the password is plain text, cut short, or hashed with an unknown scheme';
}

function summarise(problems: readonly string[], weakCount: number): string[] {
  const warnings = problems.slice(0, MAX_REPORTED_LINES);
  if (problems.length > warnings.length) warnings.push(`${problems.length - warnings.length} more lines admit nobody`);
  if (weakCount > 0) {
    const who = weakCount === 1 ? '1 user has' : `${weakCount} users have`;
    warnings.push(`${who} a weak hash (apr1, {SHA} or SHA-crypt); "turnpike user passwd" writes argon2id`);
  }
  return warnings;
}

/** In slices, so that requests are served while a long file is read. */
export async function parseUsers(lines: readonly string[]): Promise<ParsedUsers> {
  const users = new Map<string, FileRecord>();
  const firstLineOf = new Map<string, number>();
  const hashesByScheme = new Map<Scheme, string[]>();
  const problems: string[] = [];

  for (const [index, line] of lines.entries()) {
    if (index % LINES_PER_SLICE === LINES_PER_SLICE - 1) await nextTurn();
    const user = splitLine(line);
    if (user === undefined) continue;
    const { name, hash, roles } = user;
    const scheme = schemeOf(hash);
    const earlier = firstLineOf.get(name);
    let problem = scheme === undefined ? hashProblem(hash) : (nameProblem(name) ?? rolesProblem(roles));
    if (earlier === undefined) {
      firstLineOf.set(name, index + 1);
    } else {
      // Either line could be the one that was meant to replace the other.
      users.delete(name);
      problem = `it repeats the name on line ${earlier}, and neither line is used`;
    }
    if (problem !== undefined || scheme === undefined) {
      problems.push(`line ${index + 1} admits nobody: ${problem}`);
      continue;
    }
    users.set(name, { hash, roles });
    if (!hashesByScheme.get(scheme)?.push(hash)) hashesByScheme.set(scheme, [hash]);
  }

  const groups = [...hashesByScheme].sort(([, left], [, right]) => right.length - left.length);
  const weakCount = groups.reduce((sum, [scheme, hashes]) => sum + (isWeak(scheme) ? hashes.length : 0), 0);
  return { users, warnings: summarise(problems, weakCount), typicalHash: groups[0]?.[1][0] };
}
