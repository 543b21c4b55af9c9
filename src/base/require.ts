import { createRequire } from 'node:module';

/** Loads a package when its feature is first used, so that a feature that is off costs no memory or start time. */
export const lazyRequire: NodeJS.Require = createRequire(import.meta.url);
