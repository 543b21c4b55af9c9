// The heads that the proxy exchanges with an upstream. Text has one character for each byte.

import { HeaderList, headerBytes, isPlainValue, TOKEN } from '../../http/headers/headers.js';
import { saysClose } from '../../http/headers/hop-by-hop.js';
import { isBodiless } from '../../http/headers/status.js';
import { CONTENT_LENGTH, MalformedMessage, RESPONSE_HEAD, valueBetween } from '../../http/http1/syntax.js';
import { HttpError } from '../../http/response/http-error.js';

const NEVER_IN_VALUE = /[^\t -~\x80-\xff]/;
const STATUS_AT = 'HTTP/1.1 '.length;

function malformedHeader(): HttpError {
  return new HttpError(400, 'A header is malformed');
}

function checkedBytes(value: string): string {
  const bytes = headerBytes(value);
  if (NEVER_IN_VALUE.test(bytes)) throw malformedHeader();
  return bytes;
}

/** @param headers Names and values in turn, as text. uWebSockets.js lets some through that an upstream might read as two. */
export function requestHead(method: string, path: string, headers: readonly string[]): string {
  if (!TOKEN.test(method)) throw new HttpError(400, 'The method is malformed');
  let head = `${method} ${path} HTTP/1.1\r\n`;
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as string;
    const value = headers[index + 1] as string;
    if (!TOKEN.test(name)) throw malformedHeader();
    head += `${name}: ${isPlainValue(value) ? value : checkedBytes(value)}\r\n`;
  }
  return `${head}connection: keep-alive\r\n\r\n`;
}

export interface ParsedHead {
  readonly status: number;
  readonly headers: HeaderList;
  /** It is `Infinity` for a body that ends with its connection. */
  readonly framing: number | 'chunked';
  /** The upstream will take no further request on this connection. */
  readonly isLast: boolean;
}

/** RFC 9112 §6.3. Were the end of a response in doubt, the rest of it could be taken for another client's answer. */
function framingOf(headers: HeaderList): ParsedHead['framing'] {
  const coding = headers.get('transfer-encoding');
  const [length, ...moreLengths] = headers.getAll('content-length');
  if (length === undefined && coding === null) return Infinity;
  if (length === undefined && coding?.toLowerCase() === 'chunked') return 'chunked';
  if (coding === null && moreLengths.length === 0 && CONTENT_LENGTH.test(length as string)) return Number(length);
  throw new MalformedMessage('The length or the transfer coding of its answer is in doubt');
}

export function parseResponseHead(text: string, answersHead: boolean): ParsedHead {
  if (!RESPONSE_HEAD.test(text)) throw new MalformedMessage('The head of its answer is malformed');
  const fields: string[] = [];
  for (let start = text.indexOf('\n') + 1; start < text.length - 2; ) {
    const colonAt = text.indexOf(':', start);
    const end = text.indexOf('\r', colonAt);
    fields.push(text.slice(start, colonAt).toLowerCase(), valueBetween(text, colonAt + 1, end));
    start = end + 2;
  }
  const headers = new HeaderList(fields);
  const status = Number(text.slice(STATUS_AT, STATUS_AT + 3));
  const framing = answersHead || status < 200 || isBodiless(status) ? 0 : framingOf(headers);
  const isLast = text.startsWith('HTTP/1.0') || saysClose(headers.get('connection') ?? '');
  return { status, headers, framing, isLast };
}
