import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { codeOf, invalidArgument, messageOf } from '../base/errors.js';
import { type HostControls, hostControlsOf } from '../server/hosting.js';

export async function loadApp(path: string, data: unknown): Promise<HostControls> {
  if (!existsSync(path)) throw invalidArgument(`The application ${path} does not exist`);
  const { default: exported } = (await import(pathToFileURL(path).href)) as { default: unknown };
  const controls = hostControlsOf(typeof exported === 'function' ? await exported(data) : await exported);
  if (controls) return controls;
  throw invalidArgument(
    `The default export of ${path} must be a server from createServer(), or a function that gives one`,
  );
}

/** Turnpike's own errors explain themselves; an application's need their stack. */
export function describeStartFailure(error: unknown, appPath: string): string {
  if (String(codeOf(error)).startsWith('TURNPIKE_')) return messageOf(error);
  // Node keeps the place of a module's syntax error to itself.
  const hint = error instanceof SyntaxError ? `\n"node ${appPath}" shows where.` : '';
  return `The application ${appPath} failed to start:\n${inspect(error)}${hint}`;
}
