import { isUtf8 } from 'node:buffer';
import { HttpError } from '../response/http-error.js';
import { parametersOf } from './parameters.js';

export const UTF8 = 'utf-8';

/** The standard name of the charset that a `Content-Type` declares, or UTF-8. */
export function declaredCharset(contentType: string | null): string {
  const label = contentType?.includes(';') ? parametersOf(contentType).get('charset') : undefined;
  return label ? knownCharset(label) : UTF8;
}

/** The standard name for a label, if it is one. */
export function charsetNamed(label: string): string | undefined {
  if (/^utf-?8$/i.test(label)) return UTF8;
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

export function knownCharset(label: string): string {
  const charset = charsetNamed(label);
  if (charset !== undefined) return charset;
  throw new HttpError(415, `The charset ${JSON.stringify(label.slice(0, 40))} of the request body is not supported`);
}

/** The charset that a byte order mark names. It wins over a declared one, as in browsers. */
export function markedCharset(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return UTF8;
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  if (bytes[0] !== 0xff || bytes[1] !== 0xfe) return undefined;
  return knownCharset(bytes[2] === 0 && bytes[3] === 0 ? 'utf-32' : 'utf-16le');
}

/** Refuses bytes that the charset cannot hold. A byte order mark is kept. */
export function decodeExactly(bytes: Buffer, charset: string): string {
  try {
    if (charset === UTF8 && isUtf8(bytes)) return bytes.toString();
    const decoder = new TextDecoder(charset, { fatal: true, ignoreBOM: true });
    // Without `stream`, some versions of Node read windows-1252 as Latin-1, and so lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw new HttpError(400, `The request body is not valid ${charset}; declare its charset in the Content-Type`);
  }
}

/** @param isLenient Lets bytes that are not UTF-8 become U+FFFD where UTF-8 is expected. */
export function decodeText(bytes: Buffer, contentType: string | null, isLenient: boolean): string {
  const marked = markedCharset(bytes);
  const charset = marked ?? declaredCharset(contentType);
  const text = isLenient && charset === UTF8 ? bytes.toString() : decodeExactly(bytes, charset);
  return marked ? text.slice(1) : text;
}
