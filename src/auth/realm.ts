import { rule } from '../base/options.js';

export const DEFAULT_REALM = 'Turnpike';

/** A realm stands in a challenge header. */
export const aRealm = rule(
  'text without control characters',
  (value) => typeof value === 'string' && /^\P{Cc}+$/u.test(value),
);
