import { statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import { codeOf, invalidArgument, messageOf } from '../base/errors.js';
import { type HostControls, hostControlsOf } from '../server/hosting.js';

export async function loadApp(path: string, data: unknown): Promise<HostControls> {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) throw invalidArgument(`The application ${path} ${stats ? 'is not a file' : 'does not exist'}`);
  const { default: exported } = (await import(pathToFileURL(path).href)) as { default: unknown };
  const controls = hostControlsOf(typeof exported === 'function' ? await exported(data) : await exported);
  if (controls) return controls;
  throw invalidArgument(
    `The default export of ${path} must be a server from createServer(), or a function that gives one`,
  );
}

/** Node keeps the file and line of a module's syntax error out of its stack, until the error passes through `vm`. */
function revealPlace(error: SyntaxError): void {
  try {
    runInNewContext('throw error', { error });
  } catch {
    // Throwing it was the purpose.
  }
}

/** Turnpike's own errors explain themselves; an application's need their stack. */
export function describeStartFailure(error: unknown, appPath: string): string {
  const code = String(codeOf(error));
  if (code.startsWith('TURNPIKE_')) return messageOf(error);
  if (code === 'ERR_UNKNOWN_FILE_EXTENSION') return `${messageOf(error)}. Compile the application to JavaScript first.`;
  if (error instanceof SyntaxError && !error.stack?.includes('file://')) revealPlace(error);
  return `The application ${appPath} failed to start:\n${inspect(error)}`;
}
