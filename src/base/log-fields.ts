import { asJson, type Fields, UNPRINTABLE } from './log-lines.js';

export const MAX_FIELDS = 64;
const MAX_NAME_LENGTH = 128;
const MAX_VALUE_LENGTH = 8192;

/** The names in Turnpike's JSON lines, of either kind. An access line with a `level` would pass for the other kind. */
const OWN_NAMES = new Set([
  ...['time', 'requestId', 'user', 'traceId', 'level', 'message', 'details'],
  ...['remoteAddress', 'secure', 'host', 'method', 'url', 'status', 'bytes', 'durationMs', 'referer', 'userAgent'],
]);

/** A copy as plain data, so that writing a line later cannot fail, whatever happens to the original. */
function copyOf(given: object, name: string): unknown {
  try {
    const value: unknown = Reflect.get(given, name);
    if (value === undefined) return undefined;
    const data = typeof value === 'string' ? value : asJson(value);
    const text = typeof data === 'string' ? data : JSON.stringify(data);
    return text.length > MAX_VALUE_LENGTH ? `${text.slice(0, MAX_VALUE_LENGTH)}…` : data;
  } catch {
    return UNPRINTABLE;
  }
}

/** `undefined` takes a field away. `isWhole` is false if some did not fit. */
export function withFields(
  earlier: Fields | undefined,
  given: object,
): { fields: Fields | undefined; isWhole: boolean } {
  const fields = new Map(Object.entries(earlier ?? {}));
  let isWhole = true;
  for (const givenName of Object.keys(given)) {
    const name = OWN_NAMES.has(givenName) ? `_${givenName}` : givenName.slice(0, MAX_NAME_LENGTH);
    const value = copyOf(given, givenName);
    if (value === undefined) fields.delete(name);
    else if (fields.size < MAX_FIELDS || fields.has(name)) fields.set(name, value);
    else isWhole = false;
  }
  return { fields: fields.size > 0 ? Object.fromEntries(fields) : undefined, isWhole };
}
