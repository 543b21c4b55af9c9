// Finds out from a function's source which parts of its request it could read.

/** Parts of a request, as bits. */
export type Parts = number;

export const QUERY: Parts = 1;
export const HEADERS: Parts = 2;
export const ADDRESS: Parts = 4;
export const EVERYTHING: Parts = QUERY | HEADERS | ADDRESS;

/** The members through which nothing else of a request can be reached. Methods count only when they are called. */
const MEMBERS = new Map<string, Parts>([
  ...[
    'method',
    'path',
    'subpath',
    'route',
    'params',
    'principal',
    'valid',
    'signal',
    'clientCertificate',
    'get(',
    'bytes(',
    'stream(',
  ].map((member) => [member, 0] as const),
  ...['headers', 'hostname', 'cookies', 'text(', 'json(', 'form(', 'parts('].map(
    (member) => [member, HEADERS] as const,
  ),
  ['query', QUERY],
  ['url', QUERY],
  ['remoteAddress', ADDRESS],
  ['secure', ADDRESS],
  ['id', ADDRESS],
  ['log', ADDRESS],
]);

const OPENING =
  /^(?:async\b\s*)?(?:([\w$]+)\s*=>|(?:function\b\s*\*?\s*)?[\w$]*\s*\(\s*(?:\)|([\w$]+)\s*[,)]|(\{[\w$\s,:{}]*\})\s*[,)]))/;
/** These reach a parameter without its plain name. Bound functions and proxies show as native code. */
const OPAQUE = /\barguments\b|\beval\b|\\u|\[native code\]/;
const MEMBER = /^\s*\??\.([\w$]+)(\(?)/;
const DESTRUCTURING = /\b(?:const|let|var) ?(\{[\w$ ,:{}]*\}) ?= ?$/;
const MAX_DESTRUCTURING_LENGTH = 200;

function partsInPattern(pattern: string): Parts {
  let outer = pattern.slice(1, -1);
  while (/\{[^{}]*\}/.test(outer)) outer = outer.replace(/\{[^{}]*\}/g, '');
  const keys = outer.split(',').flatMap((entry) => entry.split(':')[0]?.trim() || []);
  return /[{}]/.test(outer) ? EVERYTHING : keys.reduce((parts, key) => parts | (MEMBERS.get(key) ?? EVERYTHING), 0);
}

function partsInUse(before: string, after: string): Parts {
  const [, member, call] = MEMBER.exec(after) ?? [];
  if (member) return MEMBERS.get(member + call) ?? EVERYTHING;
  const [, pattern] = /^[;,]/.test(after) ? (DESTRUCTURING.exec(before.slice(-MAX_DESTRUCTURING_LENGTH)) ?? []) : [];
  return pattern ? partsInPattern(pattern) : EVERYTHING;
}

/**
 * Reads a function's source for what it does with its first parameter. Every place where that name stands counts as a
 * use, even in a string or a comment, and a use that is not plainly understood means everything. So a mistake about
 * the syntax can only cause a copy too many.
 */
export function partsReadBy(step: object): Parts {
  return partsReadIn(Function.prototype.toString.call(step));
}

/** The same for an error hook, whose request comes second. */
export function partsReadByHook(hook: object): Parts {
  const source = Function.prototype.toString.call(hook);
  const withoutFirst = source.replace(/^([\w$\s]*\()\s*[\w$]*\s*(?:,|(?=\)))/, '$1 ');
  return withoutFirst === source ? EVERYTHING : partsReadIn(withoutFirst);
}

function partsReadIn(source: string): Parts {
  const opening = OPENING.exec(source);
  if (opening === null || OPAQUE.test(source) || /^class\b/.test(source)) return EVERYTHING;
  const [{ length }, bareName, listedName, pattern] = opening;
  const name = bareName ?? listedName;
  if (name === undefined) return pattern ? partsInPattern(pattern) : 0;

  const body = source.slice(length);
  // After a single dot, the name is that of a property. After three, it is spread.
  const uses = body.matchAll(new RegExp(`(?<![\\w$]|[^.]\\.)${name.replaceAll('$', '\\$')}(?![\\w$])`, 'g'));
  let parts = 0;
  for (const { index } of uses) parts |= partsInUse(body.slice(0, index), body.slice(index + name.length));
  return parts;
}
