import { invalidArgument } from '../../base/errors.js';
import { HeaderList, type HeaderValues } from '../headers/headers.js';
import { reasonPhrase } from '../headers/status.js';
import { deferErrors } from './body-stream.js';
import { type HttpResponse, type Payload, Reply, ResponseHead } from './response.js';

/** What a response can carry. Node and web streams are async iterables. */
export type ResponseBody = string | Uint8Array | ArrayBuffer | AsyncIterable<string | Uint8Array> | null;

function okWithType(type: string): ResponseHead {
  return new ResponseHead(200, new HeaderList(['content-type', type]));
}

const UNTYPED = new ResponseHead(200);
const TEXT = okWithType('text/plain; charset=utf-8');
const HTML = okWithType('text/html; charset=utf-8');
const JSON_TEXT = okWithType('application/json; charset=utf-8');
const BINARY = okWithType('application/octet-stream');

function build(usual: ResponseHead, body: Payload, status: number, headers: HeaderValues | undefined): Reply {
  if (headers === undefined) return new Reply(status === 200 ? usual : new ResponseHead(status, usual.headers), body);
  let list = usual.headers.with(headers);
  if (!list.has('content-type')) list = new HeaderList([...usual.headers.fields, ...list.fields]);
  return new Reply(new ResponseHead(status, list), body);
}

function checkedText(owner: string, body: unknown): string {
  if (typeof body !== 'string') throw invalidArgument(`${owner}: the body must be a string`);
  return body;
}

/**
 * A response with any body. Unless `headers` gives a `Content-Type`, a string is plain text and
 * anything else is `application/octet-stream`. Bytes are not copied: leave them unchanged afterwards.
 * A stream is sent in chunks, unless `headers` gives its `Content-Length`.
 *
 * @example respond(200, createReadStream('report.csv'), { 'Content-Type': 'text/csv' })
 */
export function respond(status: number, body: ResponseBody = null, headers?: HeaderValues): HttpResponse {
  if (body === null) return build(UNTYPED, null, status, headers);
  if (typeof body === 'string') return build(TEXT, body, status, headers);
  if (body instanceof Uint8Array) return build(BINARY, body, status, headers);
  if (body instanceof ArrayBuffer) return build(BINARY, new Uint8Array(body), status, headers);
  if (typeof body[Symbol.asyncIterator] !== 'function') {
    throw invalidArgument('respond: the body must be a string, bytes, a stream or an async iterable');
  }
  deferErrors(body);
  return build(BINARY, body, status, headers);
}

/** A plain text response. The status is 200 by default. */
export function text(body: string, status = 200, headers?: HeaderValues): HttpResponse {
  return build(TEXT, checkedText('text', body), status, headers);
}

/** An HTML response; the markup is sent as it is. The status is 200 by default. */
export function html(markup: string, status = 200, headers?: HeaderValues): HttpResponse {
  return build(HTML, checkedText('html', markup), status, headers);
}

/** A response with the value as JSON. The status is 200 by default. */
export function json(value: unknown, status = 200, headers?: HeaderValues): HttpResponse {
  if (value instanceof Promise) throw invalidArgument('json: the value is a promise; is an "await" missing?');
  const body: string | undefined = JSON.stringify(value);
  if (body === undefined) throw invalidArgument(`json: a value of type ${typeof value} has no JSON form`);
  return build(JSON_TEXT, body, status, headers);
}

/** A redirect, 302 by default. Characters that a URL cannot hold are percent-encoded. */
export function redirect(location: string | URL, status: 301 | 302 | 303 | 307 | 308 = 302): HttpResponse {
  if (![301, 302, 303, 307, 308].includes(status))
    throw invalidArgument(`redirect: ${status} is not a redirect status`);
  const encoded = String(location).replace(/[^\x21-\x7e]+|["<>\\`]/g, (unsafe) =>
    encodeURIComponent(Buffer.from(unsafe).toString()),
  );
  return build(UNTYPED, null, status, { location: encoded });
}

/** Turnpike's own answers: the reason phrase, and nothing about the cause. */
export function statusReply(status: number, headers?: HeaderValues): Reply {
  return build(TEXT, reasonPhrase(status), status, headers);
}

export const NOT_FOUND = statusReply(404);
