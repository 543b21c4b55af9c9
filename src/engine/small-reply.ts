import { type Payload, type Reply, reportedLength } from '../http/response.js';
import type { NativeResponse } from './native.js';

export type SmallBody = string | Uint8Array | null;

/** Up to this many bytes, or characters of three bytes each, a body fits the cork buffer along with its head. */
const SMALL_BYTES = 12 * 1024;
const SMALL_CHARACTERS = SMALL_BYTES / 3;

export function isSmall(body: Payload): body is SmallBody {
  if (typeof body === 'string') return body.length <= SMALL_CHARACTERS;
  return body === null || (body instanceof Uint8Array && body.length <= SMALL_BYTES);
}

/**
 * Writes a whole response. It fails only for a client that pipelines requests and does not read. `end`
 * would queue for such a client without limit, and could lose the body and make the engine abort the process.
 *
 * @param body `undefined` if the method or the status allows none.
 */
export function writeSmall(res: NativeResponse, reply: Reply, body: SmallBody | undefined): boolean {
  res.writeStatus(reply.head.wire);
  if (body !== undefined) return res.tryEnd(body ?? '')[1];
  const length = reportedLength(reply);
  if (length === undefined) res.endWithoutBody();
  else res.endWithoutBody(length);
  return true;
}

/** Writes a whole response that ends its connection. Tells whether the engine closes it, or the caller must. */
export function writeSmallAndClose(res: NativeResponse, reply: Reply, body: SmallBody | undefined): boolean {
  const length = body === undefined ? reportedLength(reply) : 0;
  if (length === undefined) {
    // The engine cannot be told to close without also being given a length, so this head is finished here.
    res.writeStatus(`${reply.head.wire}\r\ndate: ${new Date().toUTCString()}\r\nconnection: close\r\n`);
    return false;
  }
  res.writeStatus(reply.head.wire);
  if (body === undefined) res.endWithoutBody(length, true);
  else res.end(body ?? '', true);
  return true;
}
