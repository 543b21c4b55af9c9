import { isUtf8 } from 'node:buffer';
import { invalidArgument } from '../../base/errors.js';
import { isAscii } from '../../base/text.js';

/** Headers to set. A list gives one line for each item; `null` or `undefined` removes the header. */
export type HeaderValues = Readonly<Record<string, string | number | readonly string[] | null | undefined>>;

/** The headers of a request or response. Names match in any letter case, and iterate in lower case. */
export interface HttpHeaders extends Iterable<[name: string, value: string]> {
  /** The value, with repeated lines joined by commas, or `null`. */
  get(name: string): string | null;
  /** The value of each line with this name, as `Set-Cookie` needs. */
  getAll(name: string): string[];
  has(name: string): boolean;
}

/** What a method or a header's name is made of (RFC 9110 §5.6.2). */
export const TOKEN_PATTERN = "[\\w!#$%&'*+.^`|~-]+";
export const TOKEN = new RegExp(`^${TOKEN_PATTERN}$`);
const FORBIDDEN_IN_VALUE = /[^\t\x20-\x7e\x80-\uffff]/;
const MAX_REMEMBERED_NAMES = 1000;
const checkedNames = new Map<string, string>();

function checkedName(name: string): string {
  let lowerCase = checkedNames.get(name);
  if (lowerCase === undefined) {
    if (!TOKEN.test(name)) throw invalidArgument(`${JSON.stringify(name)} is not a valid header name`);
    lowerCase = name.toLowerCase();
    if (checkedNames.size < MAX_REMEMBERED_NAMES) checkedNames.set(name, lowerCase);
  }
  return lowerCase;
}

/** The engine writes CR and LF as they are, which would let a value forge headers. */
function checkedValue(name: string, value: unknown): string {
  if (typeof value === 'number') return String(value);
  if (typeof value !== 'string' || FORBIDDEN_IN_VALUE.test(value)) {
    throw invalidArgument(`The value of header "${name}" must be text without line breaks or control characters`);
  }
  return value;
}

/** Headers that hold one value by definition: a repeat is ignored, as in `node:http`. */
export const SINGLE_VALUED: ReadonlySet<string> = new Set([
  'authorization',
  'content-length',
  'content-type',
  'host',
  'if-range',
  'origin',
  'referer',
  'user-agent',
]);

/** Takes a value with one character for each byte. It is read as UTF-8 if it is that, and otherwise as Latin-1. */
export function headerText(raw: string): string {
  if (isAscii(raw)) return raw;
  const bytes = Buffer.from(raw, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : raw;
}

/** Nearly every value is of this kind, which needs no decoding, no encoding and no further check. */
export function isPlainValue(value: string): boolean {
  return !/[^\t -~]/.test(value);
}

/** `headerText` for a value that goes into a response, and so must be checked too. */
export function checkedHeaderText(name: string, raw: string): string {
  return isPlainValue(raw) ? raw : checkedValue(name, headerText(raw));
}

/** An immutable list of header lines. */
export class HeaderList implements HttpHeaders {
  static readonly EMPTY = new HeaderList([]);

  /** Lower-case names and their values in turn: one array, however many headers. */
  readonly fields: readonly string[];

  constructor(fields: readonly string[]) {
    this.fields = fields;
  }

  get(name: string): string | null {
    const key = name.toLowerCase();
    const { fields } = this;
    let joined: string | null = null;
    for (let index = 0; index < fields.length; index += 2) {
      if (fields[index] !== key) continue;
      const value = fields[index + 1] as string;
      if (joined === null) joined = value;
      else if (!SINGLE_VALUED.has(key)) joined += (key === 'cookie' ? '; ' : ', ') + value;
    }
    return joined;
  }

  /** The first line of a header, or an empty string, as the engine gives it. */
  first(lowerCaseName: string): string {
    const { fields } = this;
    for (let index = 0; index < fields.length; index += 2) {
      if (fields[index] === lowerCaseName) return fields[index + 1] as string;
    }
    return '';
  }

  getAll(name: string): string[] {
    const key = name.toLowerCase();
    return this.fields.filter((_, index) => index % 2 === 1 && this.fields[index - 1] === key);
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  /** A copy in which the given headers, checked, replace those of the same name. */
  with(values: HeaderValues): HeaderList {
    const fields = this.fields.slice();
    for (const given of Object.keys(plainValues(values))) {
      const name = checkedName(given);
      for (let index = fields.length - 2; index >= 0; index -= 2) {
        if (fields[index] === name) fields.splice(index, 2);
      }
      const value = values[given];
      if (Array.isArray(value)) for (const item of value) fields.push(name, checkedValue(name, item));
      else if (value !== null && value !== undefined) fields.push(name, checkedValue(name, value));
    }
    return new HeaderList(fields);
  }

  *[Symbol.iterator](): Iterator<[string, string]> {
    for (let index = 0; index < this.fields.length; index += 2) {
      yield [this.fields[index] as string, this.fields[index + 1] as string];
    }
  }
}

/** A `Headers` or a `Map` has no keys of its own, so its headers would vanish unnoticed. */
function plainValues(values: HeaderValues): HeaderValues {
  if (typeof values !== 'object' || Symbol.iterator in values) {
    throw invalidArgument('Headers must be given as a plain object; Object.fromEntries() makes one');
  }
  return values;
}

/** RFC 9110 §5.6.4. */
export function quoted(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

/** The change that adds a name to a response's `Vary`. */
export function withVary(headers: HttpHeaders, name: string): HeaderValues {
  const earlier = headers.get('vary');
  return { vary: earlier === null ? name : `${earlier}, ${name}` };
}

/** Checking a host takes a third of a microsecond, and most requests have the same as the one before. */
let lastGoodHost: string | undefined;

/** The `Host` header, if it is safe to build a URL from. */
export function hostOf(headers: HttpHeaders): string | undefined {
  return safeHost(headers.get('host') ?? '');
}

export function safeHost(host: string): string | undefined {
  if (host === lastGoodHost) return host;
  if (!/^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(host) || !URL.canParse(`http://${host}`)) return undefined;
  lastGoodHost = host;
  return host;
}

/** The reverse of `headerText`, for Node's own APIs: one character for each byte of UTF-8. */
export function headerBytes(text: string): string {
  return isAscii(text) ? text : Buffer.from(text).toString('latin1');
}
