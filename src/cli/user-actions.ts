import { addUser, changeUser, checkedName, checkRoles, removeUser } from '../auth/users/user-edits.js';
import { readUserFile } from '../auth/users/user-file.js';
import { parseUsers, splitRoles } from '../auth/users/user-lines.js';
import { outputTo } from '../base/output.js';
import { hashPassword, isUsablePassword } from '../threads/passwords.js';
import { BAD_ARGUMENTS, CommandFailure } from './exit.js';
import { passwordFromPrompt, passwordFromStdin } from './password-input.js';

export interface UserFlags {
  file: string;
  roles?: string;
  passwordStdin?: boolean;
}

function say(text: string): void {
  outputTo(process.stdout).write(`${text}\n`);
}

function rolesFrom({ roles = '' }: UserFlags): string[] {
  const list = [...new Set(splitRoles(roles))];
  checkRoles(list);
  return list;
}

async function newHash({ passwordStdin }: UserFlags): Promise<string> {
  const password = await (passwordStdin ? passwordFromStdin() : passwordFromPrompt());
  if (!isUsablePassword(password)) {
    throw new CommandFailure(
      BAD_ARGUMENTS,
      'a password must be one line of 1 to 1024 bytes, without control characters',
    );
  }
  return hashPassword(password);
}

export async function add(given: string, flags: UserFlags): Promise<void> {
  const name = checkedName(given);
  const roles = rolesFrom(flags);
  await addUser(flags.file, name, await newHash(flags), roles);
  say(`Added ${name}`);
}

export async function passwd(given: string, flags: UserFlags): Promise<void> {
  const name = checkedName(given);
  await changeUser(flags.file, name, { hash: await newHash(flags) });
  say(`Changed the password of ${name}`);
}

export async function roles(given: string, flags: UserFlags): Promise<void> {
  const name = checkedName(given);
  const list = rolesFrom(flags);
  await changeUser(flags.file, name, { roles: list });
  say(`${name} now has ${list.length > 0 ? list.join(',') : 'no roles'}`);
}

export async function remove(given: string, flags: UserFlags): Promise<void> {
  const name = checkedName(given);
  await removeUser(flags.file, name);
  say(`Removed ${name}`);
}

export async function list({ file }: UserFlags): Promise<void> {
  const { users, warnings } = await parseUsers((await readUserFile(file)).lines);
  for (const warning of warnings) outputTo(process.stderr).write(`${file}: ${warning}\n`);
  if (users.size > 0) say(Array.from(users, ([name, user]) => `${name}\t${user.roles.join(',')}`).join('\n'));
}
