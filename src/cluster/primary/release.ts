import { existsSync, realpathSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { realPathOrEmpty } from '../../base/paths.js';
import { ownFile } from '../../base/require.js';

const WORKER_MAIN = join('cluster', 'worker-main.js');
const OWN_CODE = resolve(ownFile(''));

function withAncestors(path: string): string[] {
  return dirname(path) === path ? [path] : [path, ...withAncestors(dirname(path))];
}

/** The compiled Turnpike that a file belongs to or would import, as the symlinks stand now. */
function codeFor(file: string): string | undefined {
  const found = withAncestors(realPathOrEmpty(file) || file)
    .flatMap((folder) => [join(folder, 'dist'), join(folder, 'node_modules', 'turnpike-server', 'dist')])
    .find((code) => existsSync(join(code, WORKER_MAIN)));
  return found && realpathSync(found);
}

/** Where a new worker finds its files. */
export interface WorkerPaths {
  readonly main: string;
  readonly app: string;
  readonly cwd: string;
}

/**
 * Node resolves symlinks when it starts, so the primary knows its own code and working folder only by the release
 * that was current then, which may be deleted. The paths of the command and the application still hold the symlink.
 */
export function followRelease(appPath: string): () => WorkerPaths {
  const givenPaths = [process.argv[1] ?? appPath, appPath];
  const anchor = givenPaths.find((path) => codeFor(path) === OWN_CODE);
  const realCwd = process.cwd();
  // An application that stays with its first release keeps that release's working folder too.
  const isAppFixed = appPath.startsWith(realCwd + sep) && !appPath.startsWith(OWN_CODE + sep);
  const linkedCwd = (isAppFixed ? [] : givenPaths)
    .flatMap(withAncestors)
    .find((path) => path !== realCwd && realPathOrEmpty(path) === realCwd);

  return () => {
    const code = (anchor && codeFor(anchor)) ?? OWN_CODE;
    const app = appPath.startsWith(OWN_CODE + sep) ? join(code, relative(OWN_CODE, appPath)) : appPath;
    const cwd = [linkedCwd ?? realCwd, ...withAncestors(dirname(app))].find(existsSync) ?? realCwd;
    return { main: join(code, WORKER_MAIN), app, cwd };
  };
}
