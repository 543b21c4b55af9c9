import { isUtf8 } from 'node:buffer';
import { HttpError } from './http-error.js';

const BYTE_ORDER_MARK = 0xfeff;

export function decodeText(bytes: Buffer): string {
  const text = bytes.toString();
  return text.charCodeAt(0) === BYTE_ORDER_MARK ? text.slice(1) : text;
}

export function parseJson<T>(bytes: Buffer): T {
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

export async function parseForm(bytes: Buffer, contentType: string | null): Promise<FormData> {
  const isMultipart = contentType !== null && /^multipart\/form-data\s*(;|$)/i.test(contentType);
  if (contentType !== null && !isMultipart && !/^application\/x-www-form-urlencoded\s*(;|$)/i.test(contentType)) {
    throw new HttpError(415, 'The request body must be application/x-www-form-urlencoded or multipart/form-data');
  }
  try {
    if (!isMultipart) return parseUrlEncoded(bytes);
    return await new Response(bytes, { headers: { 'content-type': contentType } }).formData();
  } catch {
    throw new HttpError(400, 'The request body is not a valid form');
  }
}
