import { isUtf8 } from 'node:buffer';
import { HttpError } from './http-error.js';

const BYTE_ORDER_MARK = 0xfeff;
const [QUOTE, BACKSLASH, OPEN_BRACKET, CLOSE_BRACKET, OPEN_BRACE, CLOSE_BRACE] = Buffer.from('"\\[]{}');

export function decodeText(bytes: Buffer): string {
  const text = bytes.toString();
  return text.charCodeAt(0) === BYTE_ORDER_MARK ? text.slice(1) : text;
}

function nestsDeeperThan(bytes: Buffer, maxDepth: number): boolean {
  let depth = 0;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index];
    if (byte === QUOTE) {
      while (++index < bytes.length && bytes[index] !== QUOTE) if (bytes[index] === BACKSLASH) index++;
    } else if (byte === OPEN_BRACKET || byte === OPEN_BRACE) {
      if (++depth > maxDepth) return true;
    } else if (byte === CLOSE_BRACKET || byte === CLOSE_BRACE) {
      depth--;
    }
  }
  return false;
}

export function parseJson<T>(bytes: Buffer, maxDepth: number): T {
  // Each level takes two bytes, so a small body needs no scan.
  if (bytes.length > 2 * maxDepth && nestsDeeperThan(bytes, maxDepth)) {
    throw new HttpError(413, `The request body nests deeper than the limit of ${maxDepth} levels`);
  }
  try {
    if (isUtf8(bytes)) return JSON.parse(decodeText(bytes)) as T;
  } catch {
    // The parser's message quotes the body, which may hold a secret.
  }
  throw new HttpError(400, 'The request body is not valid JSON');
}

function parseUrlEncoded(bytes: Buffer): FormData {
  if (!isUtf8(bytes)) throw new TypeError('Not UTF-8');
  const text = bytes.toString();
  // URLSearchParams would turn a bad escape into other text without a word; this throws.
  decodeURIComponent(text);
  const form = new FormData();
  for (const [name, value] of new URLSearchParams(text)) form.append(name, value);
  return form;
}

function occursMoreThan(bytes: Buffer, separator: string, most: number): boolean {
  let count = 0;
  for (let at = bytes.indexOf(separator); at !== -1 && count <= most; at = bytes.indexOf(separator, at + 1)) count++;
  return count > most;
}

export async function parseForm(bytes: Buffer, contentType: string | null, maxFields: number): Promise<FormData> {
  const isMultipart = contentType !== null && /^multipart\/form-data\s*(;|$)/i.test(contentType);
  if (contentType !== null && !isMultipart && !/^application\/x-www-form-urlencoded\s*(;|$)/i.test(contentType)) {
    throw new HttpError(415, 'The request body must be application/x-www-form-urlencoded or multipart/form-data');
  }
  const boundary = /boundary="?([^";]+)/i.exec(contentType ?? '')?.[1];
  if (isMultipart ? occursMoreThan(bytes, `\r\n--${boundary}`, maxFields) : occursMoreThan(bytes, '&', maxFields - 1)) {
    throw new HttpError(413, `The form has more than the limit of ${maxFields} fields`);
  }
  try {
    if (!isMultipart) return parseUrlEncoded(bytes);
    return await new Response(bytes, { headers: { 'content-type': contentType } }).formData();
  } catch {
    throw new HttpError(400, 'The request body is not a valid form');
  }
}
