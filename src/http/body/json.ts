import { HttpError } from '../http-error.js';
import { decodeText } from './charset.js';

const [QUOTE, BACKSLASH, OPEN_BRACKET, CLOSE_BRACKET, OPEN_BRACE, CLOSE_BRACE] = Buffer.from('"\\[]{}');

function nestsDeeperThan(text: string, maxDepth: number): boolean {
  let depth = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code === QUOTE) {
      while (++index < text.length && text.charCodeAt(index) !== QUOTE)
        if (text.charCodeAt(index) === BACKSLASH) index++;
    } else if (code === OPEN_BRACKET || code === OPEN_BRACE) {
      if (++depth > maxDepth) return true;
    } else if (code === CLOSE_BRACKET || code === CLOSE_BRACE) {
      depth--;
    }
  }
  return false;
}

export function parseJson<T>(bytes: Buffer, contentType: string | null, maxDepth: number): T {
  const text = decodeText(bytes, contentType, false);
  // Each level takes two characters, so a small body needs no scan.
  if (text.length > 2 * maxDepth && nestsDeeperThan(text, maxDepth)) {
    throw new HttpError(413, `The request body nests deeper than the limit of ${maxDepth} levels`);
  }
  try {
    return JSON.parse(text) as T;
  } catch {
    // The parser's message quotes the body, which may hold a secret.
    throw new HttpError(400, 'The request body is not valid JSON');
  }
}
