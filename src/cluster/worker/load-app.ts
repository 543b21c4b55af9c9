import { statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import { codeOf, invalidArgument, messageOf } from '../../base/errors.js';
import { importDefault } from '../../base/require.js';
import { type WorkerControls, workerControlsOf } from '../../server/lifecycle/worker-controls.js';

const WITH_TSX = 'install tsx and run: node --import tsx node_modules/.bin/turnpike run APP';

export async function loadApp(path: string, data: unknown): Promise<WorkerControls> {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) throw invalidArgument(`The application ${path} ${stats ? 'is not a file' : 'does not exist'}`);
  const exported = await importDefault(pathToFileURL(path).href);
  const controls = workerControlsOf(typeof exported === 'function' ? await exported(data) : await exported);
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
  // Node 20 reads a `.cts` file as JavaScript, and stumbles over its types.
  const isUnread =
    code === 'ERR_UNKNOWN_FILE_EXTENSION' ||
    (error instanceof SyntaxError && /\.cts$/.test(appPath) && !Reflect.get(process.features, 'typescript'));
  if (isUnread) return `${messageOf(error)}. To run TypeScript, use Node 24 or later, or ${WITH_TSX}`;
  if (code === 'ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX') return `${messageOf(error)}. For such syntax, ${WITH_TSX}`;
  if (error instanceof SyntaxError && !error.stack?.includes('file://')) revealPlace(error);
  return `The application ${appPath} failed to start:\n${inspect(error)}`;
}
