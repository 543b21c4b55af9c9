import { resolve } from 'node:path';
import { Command } from 'commander';
import { lazyRequire } from '../base/require.js';
import { escapeControls } from '../base/text.js';
import { requestReload } from '../cluster/primary/pid-file.js';
import { failureLine } from './exit.js';
import { defineFolderCommand } from './folder-command.js';
import { withFlagHint } from './hints.js';
import { serve } from './serving.js';
import type { ServingFlags } from './serving-flags.js';
import { withServingFlags } from './serving-flags.js';
import { defineUserCommand } from './user-command.js';
import { someText } from './values.js';

/** jwebserver's spellings, which no modern parser takes. */
const OLD_SPELLINGS = new Map([
  ['-?', '--help'],
  ['-version', '--version'],
]);

export function modernise(args: readonly string[]): string[] {
  return args.map((arg) => OLD_SPELLINGS.get(arg) ?? arg);
}

/** Without `--pid-file`, the word is the name of a folder to serve. */
function mayBeReloadCommand(args: readonly string[]): boolean {
  const hasItsFlag = args.some((arg) => /^(--pid-file(=|$)|--help$|-h$)/.test(arg));
  return !args.includes('reload') || args[0] === 'help' || (args[0] === 'reload' && hasItsFlag);
}

function defineReloadCommand(program: Command): void {
  program
    .command('reload')
    .description('reload a running Turnpike, and wait for the outcome')
    .requiredOption('--pid-file <file>', 'the pid file that it was started with', someText)
    .action(async ({ pidFile }: { pidFile: string }) => {
      await requestReload(resolve(pidFile));
      console.log('Reloaded');
    });
}

export function createProgram(args: readonly string[]): Command {
  const { version } = lazyRequire('../../package.json') as { version: string };
  const program = new Command('turnpike')
    .description('Serves a folder, or runs an application, on a cluster of workers.')
    .helpCommand(true)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({
      outputError: (message, write) => {
        const oneLine = message
          .trimEnd()
          .replace(/^error: /, '')
          .replace('\n(Did you mean', ' (Did you mean');
        write(failureLine(escapeControls(withFlagHint(oneLine))));
      },
    });
  defineFolderCommand(program);
  program.version(`turnpike ${version}`, '--version', 'print the version (also -version)');

  withServingFlags(program.command('run'))
    .description("run a module's default export: a server, or a function that gives one")
    .argument('<APP>', 'the module', someText)
    .option('--watch', 'reload when a module that the application imports changes')
    .action((app: string, flags: ServingFlags) =>
      serve({ app: resolve(app), subject: `Running ${resolve(app)}` }, flags),
    );
  if (mayBeReloadCommand(args)) defineReloadCommand(program);
  defineUserCommand(program);

  // The folder form explains them itself. Subcommands inherit this setting, so it comes after them.
  program.allowExcessArguments();

  // Flags before a subcommand belong to the folder form, and would be dropped without a word.
  program.hook('preSubcommand', (_, subcommand) => {
    const stray = program.options.find((option) => program.getOptionValueSource(option.attributeName()) === 'cli');
    if (stray) program.error(`${stray.long} cannot stand before "${subcommand.name()}"`);
  });
  return program;
}
