// The grammar of RFC 9112, in its strictest reading. Text has one character for each byte.

import { TOKEN_PATTERN as TOKEN } from '../headers/headers.js';

const QUOTED = String.raw`"(?:[\t !#-[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
/** §5. No space may come before the colon, and no line may be folded. */
const FIELD_LINES = String.raw`(?:${TOKEN}:[\t -~\x80-\xff]*\r\n)*`;

/** §2.1, up to the empty line. The parts of the request line are divided by one space each. */
export const HEAD = new RegExp(String.raw`^[A-Z-]+ [!-~]+ HTTP/1\.[01]\r\n${FIELD_LINES}\r\n$`);
/** §4. Some servers leave out the space behind the status when they give no reason. */
export const RESPONSE_HEAD = new RegExp(
  String.raw`^HTTP/1\.[01] [1-5]\d\d(?: [\t -~\x80-\xff]*)?\r\n${FIELD_LINES}\r\n$`,
);
/** §7.1.2, with the empty line. */
export const TRAILER = new RegExp(String.raw`^${FIELD_LINES}\r\n$`);

/** §7.1.1. Thirteen digits are the most that a number holds exactly. */
function chunkLine(blanks: string): RegExp {
  const extension = `;${blanks}${TOKEN}(?:${blanks}=${blanks}(?:${TOKEN}|${QUOTED}))?${blanks}`;
  return new RegExp(String.raw`^0{0,16}([\da-fA-F]{1,13})${blanks}(?:${extension})*\r\n$`);
}
/** Proxies disagree on the blanks that the grammar tolerates there, so a request may have none. */
export const REQUEST_CHUNK_LINE = chunkLine('');
export const RESPONSE_CHUNK_LINE = chunkLine('[\\t ]{0,16}');

/** §3.2.2. A user name is refused, as RFC 9110 §4.2.4 advises. */
export const ABSOLUTE_TARGET = /^https?:\/\/((?:[\w.~-]+|\[[\da-f:.]+\])(?::\d*)?)([/?].*)?$/i;
/** RFC 9110 §7.2. */
export const HOST = /^[\w.~%!$&'()*+,;=:[\]-]*$/;
export const CONTENT_LENGTH = /^\d{1,18}$/;
/** What can be part of no head, however that goes on: a control character, or half of a line's end. */
export const NEVER_IN_LINES = /[^\t\r\n -~\x80-\xff]|\r[^\n]|[^\r]\n/;

/** After this, nothing more on the connection can be trusted to begin a message. */
export class MalformedMessage extends Error {
  readonly status: 400 | 431;

  constructor(message: string, status: 400 | 431 = 400) {
    super(message);
    this.status = status;
  }
}

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** A header's value, less the blanks round it. `trim` would also take 0xA0, in which a character of UTF-8 may end. */
export function valueBetween(text: string, start: number, end: number): string {
  let from = start;
  let to = end;
  while (from < to && isBlank(text.charCodeAt(from))) from++;
  while (to > from && isBlank(text.charCodeAt(to - 1))) to--;
  return text.slice(from, to);
}
