import { lazyRequire } from '../../base/require.js';

let inspector: typeof import('node:inspector') | undefined;

/** Where this worker's inspector listens, if it does. The primary asks only when it has reason to think so. */
export function inspectorUrl(): string | undefined {
  if (inspector === undefined && process.features.inspector) {
    inspector = lazyRequire('node:inspector') as typeof import('node:inspector');
    // Node does not exit while a debugger is attached, so a worker that crashed would never be replaced.
    process.on('exit', () => inspector?.close());
  }
  return inspector?.url();
}
