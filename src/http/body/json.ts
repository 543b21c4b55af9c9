import { HttpError } from '../response/http-error.js';
import { decodeText } from './charset.js';

const [QUOTE, BACKSLASH, COMMA, OPEN_BRACKET, CLOSE_BRACKET, OPEN_BRACE, CLOSE_BRACE] = Buffer.from('"\\,[]{}');

function checkShape(text: string, maxDepth: number, maxValues: number): void {
  let depth = 0;
  let values = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code === QUOTE) {
      while (++index < text.length && text.charCodeAt(index) !== QUOTE)
        if (text.charCodeAt(index) === BACKSLASH) index++;
    } else if (code === OPEN_BRACKET || code === OPEN_BRACE) {
      values++;
      if (++depth > maxDepth)
        throw new HttpError(413, `The request body nests deeper than the limit of ${maxDepth} levels`);
    } else if (code === CLOSE_BRACKET || code === CLOSE_BRACE) {
      depth--;
    } else if (code === COMMA) {
      values++;
    }
  }
  if (values > maxValues) throw new HttpError(413, `The request body has more than the limit of ${maxValues} values`);
}

export function parseJson<T>(bytes: Buffer, contentType: string | null, maxDepth: number, maxValues: number): T {
  const text = decodeText(bytes, contentType, false);
  // Each level or value takes two characters, so a small body needs no scan.
  if (text.length > 2 * Math.min(maxDepth, maxValues)) checkShape(text, maxDepth, maxValues);
  try {
    return JSON.parse(text) as T;
  } catch {
    // The parser's message quotes the body, which may hold a secret.
    throw new HttpError(400, 'The request body is not valid JSON');
  }
}
