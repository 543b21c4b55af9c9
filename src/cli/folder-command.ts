import { resolve } from 'node:path';
import type { Command } from 'commander';
import { isFolder } from '../base/paths.js';
import { ownFile } from '../base/require.js';
import { BAD_ARGUMENTS, CommandFailure } from './exit.js';
import type { FolderSettings } from './folder-app.js';
import { commandHint, isModuleName } from './hints.js';
import { requireWith, serve } from './serving.js';
import type { ServingFlags } from './serving-flags.js';
import { withServingFlags } from './serving-flags.js';
import * as values from './values.js';

interface FolderFlags extends ServingFlags {
  directory?: string;
  spa?: string | true;
  cleanUrls?: boolean;
  notFound?: string;
  listing: boolean;
  base?: string;
  header?: Record<string, string[]>;
  cors?: boolean;
  maxAge?: number;
  cacheSize?: number;
  proxy?: Record<string, string[]>;
  users?: string;
  role?: string[];
  realm?: string;
}

function folderAndSpa(argument: string | undefined, { directory, spa }: FolderFlags): [string, FolderFlags['spa']] {
  if (argument !== undefined && directory !== undefined) {
    throw new CommandFailure(BAD_ARGUMENTS, 'give the folder once, with --directory or as an argument');
  }
  const folder = argument ?? directory;
  // In `turnpike --spa dist`, the word after the flag is the folder.
  if (folder === undefined && typeof spa === 'string' && isFolder(spa)) return [spa, true];
  return [folder ?? '.', spa];
}

async function serveFolder(argument: string | undefined, flags: FolderFlags, { args }: Command): Promise<void> {
  const hint = args.length > 1 || !isFolder(argument ?? '.') ? commandHint(args) : undefined;
  if (hint !== undefined || args.length > 1) {
    throw new CommandFailure(BAD_ARGUMENTS, hint ?? `too many arguments: expected one folder, but got ${args.length}`);
  }
  requireWith('--role', flags.role, '--users', flags.users);
  requireWith('--realm', flags.realm, '--users', flags.users);
  const [folder, spa] = folderAndSpa(argument, flags);
  const root = resolve(folder);
  if (isModuleName(folder) && !isFolder(folder)) {
    throw new CommandFailure(
      BAD_ARGUMENTS,
      `${folder} is not a folder; to run an application, use "turnpike run ${folder}"`,
    );
  }
  const data: FolderSettings = {
    files: {
      root,
      spa,
      ...(flags.cleanUrls && { cleanUrls: true }),
      notFound: flags.notFound,
      listing: flags.listing,
      base: flags.base || '/',
      headers: flags.header,
      cors: flags.cors,
      cacheControl: flags.maxAge === undefined ? undefined : `max-age=${flags.maxAge}`,
      cacheSize: flags.cacheSize,
      roles: flags.role,
    },
    proxies: flags.proxy,
    usersFile: flags.users,
    realm: flags.realm,
    servesChallenges: flags.redirectPort !== undefined,
  };
  await serve({ app: ownFile('cli/folder-app.js'), data, subject: `Serving ${root}`, path: flags.base }, flags);
}

export function defineFolderCommand(program: Command): void {
  program
    .argument('[DIR]', 'folder to serve (default: the current one)', values.someText)
    .optionsGroup('Files:')
    .option('-d, --directory <dir>', 'the same as DIR', values.someText)
    .option(
      '--spa [file]',
      'answer navigations that match no file with this page (default: index.html)',
      values.someText,
    )
    .option('--clean-urls', 'serve /about from about.html, and 404.html for what is missing')
    .option('--not-found <file>', 'page to send with status 404, relative to the folder', values.someText)
    .option('--no-listing', 'do not list folders that have no index page')
    .option('--base <path>', 'URL path under which the folder appears', values.basePath)
    .option('--header <line>', "add a response header, as 'Name: value' (repeatable)", values.moreHeaders)
    .option('--cors', 'let scripts of any site read the files')
    .option('--max-age <seconds>', 'let browsers keep files this long', values.wholeNumber(0, 2 ** 31))
    .option('--cache-size <size>', 'file cache of each worker (default: 64M)', values.byteSize)
    .option(
      '--proxy <prefix=urls>',
      'pass a path and all below it on to other servers (repeatable)',
      values.moreUpstreams,
    )
    .optionsGroup('Logins:')
    .option('--users <file>', 'require a login from this user file', values.someText)
    .option('--role <role>', 'require this role, or any of several (repeatable)', values.moreRoles)
    .option('--realm <name>', 'realm of the login (default: Turnpike)', values.someText);
  withServingFlags(program).action(serveFolder);
}
