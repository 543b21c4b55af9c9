import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { codeOf, invalidState } from './errors.js';

export const KEEP_EXTERNAL =
  'Turnpike loads native code, threads and workers from its own files, so it cannot be bundled. Keep the package external, as with esbuild --external:turnpike-server.';

// A bundle in CommonJS has no `import.meta`, and nothing at all would work in it.
if (import.meta.url === undefined) throw invalidState(KEEP_EXTERNAL);

/** The path of one of Turnpike's compiled files. This module lies one folder deep, before and after `scripts/bundle.js`. */
export function ownFile(path: string): string {
  return fileURLToPath(new URL(`../${path}`, import.meta.url));
}

/** An application's bundler has moved this module away from Turnpike's other files. */
export const isBundled = !existsSync(ownFile('cluster/worker-main.js'));

/** For a feature that runs one of Turnpike's files by its path. */
export function refuseIfBundled(): void {
  if (isBundled) throw invalidState(KEEP_EXTERNAL);
}

const require = createRequire(import.meta.url);

function load(name: string): unknown {
  try {
    return require(name);
  } catch (error) {
    if (codeOf(error) === 'MODULE_NOT_FOUND') refuseIfBundled();
    throw error;
  }
}

/** Loads a package when its feature is first used, so that a feature that is off costs no memory or start time. */
export const lazyRequire = Object.assign(load, { resolve: require.resolve });

/** The default export of a module. TypeScript that is compiled to CommonJS keeps its own one level down. */
export async function importDefault(url: string): Promise<unknown> {
  const { default: exported } = (await import(url)) as { default?: { default?: unknown } };
  return typeof exported === 'object' && exported !== null && 'default' in exported ? exported.default : exported;
}
