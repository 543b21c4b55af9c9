import { invalidArgument } from '../base/errors.js';

/** A path with `:name` segments, as the literal runs between them: one more run than there are names. */
export interface Pattern {
  readonly literals: readonly string[];
  readonly names: readonly string[];
}

const NAME = /^[A-Za-z_$][\w$]*$/;

function problemWith(text: string, names: readonly string[]): string | undefined {
  if (!text.startsWith('/')) return 'it must start with "/"';
  if (/\/\/|\/\.\.?(\/|$)|\0/.test(text)) return 'no normalised path has an empty or dot segment, or a NUL';
  if (/\/\*+(\/|$)/.test(text)) return 'there are no wildcards; a context takes everything below its prefix';
  if (/\/\{.*\}(\/|$)/.test(text)) return 'a parameter is written ":name"';
  if (text.includes('?')) return 'it cannot hold a query or an optional part';
  if (/%[\da-f]{2}/i.test(text)) return 'write it decoded, as paths are matched after decoding';
  const badName = names.find((name, index) => !NAME.test(name) || name === '__proto__' || names.indexOf(name) < index);
  return badName === undefined ? undefined : `":${badName}" must be a whole segment with an identifier of its own`;
}

export function parsePattern(text: string): Pattern {
  const pieces = text.split(/(?<=\/):([^/]*)/);
  const names = pieces.filter((_, index) => index % 2 === 1);
  const problem = problemWith(text, names);
  if (problem) throw invalidArgument(`${JSON.stringify(text)} is not a valid path: ${problem}`);
  return { literals: pieces.filter((_, index) => index % 2 === 0), names };
}
