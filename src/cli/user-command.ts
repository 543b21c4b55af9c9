import type { Command } from 'commander';
import type { UserFlags } from './user-actions.js';
import { someText } from './values.js';

/** The actions are loaded on use, so that serving does not wait for the hashing and locking libraries. */
const actions = (): Promise<typeof import('./user-actions.js')> => import('./user-actions.js');

export function defineUserCommand(program: Command): void {
  const user = program.command('user').description('manage a user file');
  const subcommand = (name: string, description: string): Command =>
    user.command(name).description(description).requiredOption('--file <file>', 'the user file', someText);
  const forOneUser = (name: 'add' | 'passwd' | 'roles' | 'remove', description: string): Command =>
    subcommand(name, description)
      .argument('<NAME>')
      .action(async (userName: string, flags: UserFlags) => (await actions())[name](userName, flags));
  const passwordStdin = ['--password-stdin', 'read the password from standard input, not from a prompt'] as const;

  forOneUser('add', 'add a user, creating the file if need be')
    .option('--roles <roles>', 'roles, separated by commas')
    .option(...passwordStdin);
  forOneUser('passwd', "change a user's password").option(...passwordStdin);
  forOneUser('roles', "replace a user's roles").requiredOption(
    '--roles <roles>',
    "roles, separated by commas, or '' for none",
  );
  forOneUser('remove', 'remove a user');
  subcommand('list', 'list the users and their roles').action(async (flags: UserFlags) =>
    (await actions()).list(flags),
  );
}
