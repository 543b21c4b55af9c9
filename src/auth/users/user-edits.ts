import { invalidArgument } from '../../base/errors.js';
import { rewriteUserFile } from './user-file-store.js';
import { formatLine, splitLine, type UserLine } from './user-lines.js';
import { nameProblem, rolesProblem } from './user-names.js';

function refuse(problem: string | undefined, given: string): void {
  if (problem) throw invalidArgument(`${JSON.stringify(given)} is refused: ${problem}`);
}

export function checkedName(given: string): string {
  const name = given.normalize('NFC');
  refuse(nameProblem(name), given);
  return name;
}

export function checkRoles(roles: readonly string[]): void {
  refuse(rolesProblem(roles), roles.join(','));
}

function linesOf(name: string, lines: readonly string[]): number[] {
  return lines.flatMap((line, index) => (splitLine(line)?.name === name ? [index] : []));
}

function existingLinesOf(name: string, lines: readonly string[], path: string): number[] {
  const found = linesOf(name, lines);
  if (found.length === 0) throw invalidArgument(`There is no user "${name}" in ${path}`);
  return found;
}

export function addUser(path: string, name: string, hash: string, roles: readonly string[]): Promise<void> {
  return rewriteUserFile(
    path,
    ({ lines, lineEnding }) => {
      if (linesOf(name, lines).length > 0) throw invalidArgument(`The user "${name}" is already in ${path}`);
      const separator = /[\r\n]$/.test(lines.at(-1) ?? '\n') ? '' : lineEnding;
      return [...lines, separator + formatLine({ name, hash, roles, comment: '' }) + lineEnding];
    },
    'create',
  );
}

export function changeUser(
  path: string,
  name: string,
  change: Partial<Pick<UserLine, 'hash' | 'roles'>>,
): Promise<void> {
  return rewriteUserFile(
    path,
    ({ lines }) => {
      const found = existingLinesOf(name, lines, path);
      if (found.length > 1) {
        const numbers = found.map((index) => index + 1).join(' and ');
        throw invalidArgument(`The user "${name}" is on lines ${numbers} of ${path}; remove the user, or one line`);
      }
      const index = found[0] as number;
      const line = lines[index] as string;
      const user = { ...(splitLine(line) as UserLine), ...change };
      const problem = rolesProblem(user.roles);
      if (problem) throw invalidArgument(`Set the roles on line ${index + 1} of ${path} first: ${problem}`);
      return lines.with(index, formatLine(user) + (/[\r\n]+$/.exec(line)?.[0] ?? ''));
    },
    'fail',
  );
}

export function removeUser(path: string, name: string): Promise<void> {
  return rewriteUserFile(
    path,
    ({ lines }) => {
      const found = existingLinesOf(name, lines, path);
      return lines.filter((_, index) => !found.includes(index));
    },
    'fail',
  );
}
