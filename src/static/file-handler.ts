import { aPath, checkArgument, checkOptions } from '../base/options.js';
import type { Handler } from '../http/contracts.js';
import { readyMade } from '../http/ready-made.js';
import { FILE_HANDLER_RULES, type FileHandlerOptions } from './options.js';
import { Site } from './site.js';

/**
 * Serves the files below `root`, by each request's `subpath`. Dotfiles, and whatever a symlink leads
 * to outside the root, are 404. Throws if the root is not a readable folder.
 *
 * @example server.context('/assets', fileHandler('public', { cacheControl: 'max-age=3600' }));
 */
export function fileHandler(root: string | URL, options: FileHandlerOptions = {}): Handler {
  checkArgument('fileHandler', 'the root', root, aPath);
  checkOptions('fileHandler', options, FILE_HANDLER_RULES);
  const site = new Site(root, options);
  return readyMade((req) => site.answer(req));
}
