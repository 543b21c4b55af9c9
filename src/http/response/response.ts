import { invalidArgument } from '../../base/errors.js';
import { isAscii } from '../../base/text.js';
import { type CookieValues, withCookies } from '../headers/cookies.js';
import { HeaderList, type HeaderValues, type HttpHeaders } from '../headers/headers.js';
import { saysClose } from '../headers/hop-by-hop.js';
import { isBodiless, statusLine } from '../headers/status.js';
import { BodySource } from './body-source.js';
import type { Chunks } from './body-stream.js';
import { WebBody } from './web-body.js';

/** An immutable response, made by `respond`, `text`, `html`, `json` or `redirect`. Build once, send often. */
export interface HttpResponse {
  readonly status: number;
  readonly headers: HttpHeaders;
  readonly body: string | Uint8Array | AsyncIterable<string | Uint8Array> | null;
  /**
   * A copy with another status, with headers added, replaced or removed, or with more cookies.
   *
   * @example response.with({ headers: { 'Cache-Control': 'no-store' } })
   */
  with(changes: { status?: number; headers?: HeaderValues; cookies?: CookieValues }): HttpResponse;
}

export type Payload = string | Uint8Array | BodySource | Chunks | null;

export function isInMemory(body: Payload | undefined): body is string | Uint8Array | null | undefined {
  return typeof body !== 'object' || body === null || body instanceof Uint8Array;
}

/** Whether the body's size is unknown until it ends. */
export function isStream(body: Payload): body is Chunks {
  return typeof body === 'object' && body !== null && !(body instanceof Uint8Array) && !(body instanceof BodySource);
}

/** The size in bytes of a body that is not a stream. */
export function sizeOf(body: Payload): number {
  if (typeof body === 'string') return Buffer.byteLength(body);
  if (body instanceof Uint8Array) return body.length;
  return body instanceof BodySource ? body.size : 0;
}

/**
 * The `Content-Length` of a response, or of the one that a HEAD or a proxied 304 stands for. A stated one counts only
 * where the body cannot be measured: a stream, or no body at all.
 */
export function reportedLength({ status, headers, body }: Reply): number | undefined {
  if (isBodiless(status) && !(status === 304 && isStream(body))) return undefined;
  if (body !== null && !isStream(body)) return sizeOf(body);
  const stated = headers.get('content-length');
  if (stated !== null && /^\d{1,15}$/.test(stated)) return Number(stated);
  return body === null ? 0 : undefined;
}

/** How long `sendsHeadEarly` waits for a first chunk. Until then, a failure can still be a 500. */
export const SILENT_START_MS = 100;
/** It means nothing in an event stream. */
export const EMPTY_COMMENT = ':\n\n';

/** Whether an empty comment can be put into the body without changing its meaning. */
export function isPlainEventStream({ headers }: Reply): boolean {
  return headers.get('content-type')?.startsWith('text/event-stream') === true && !headers.has('content-encoding');
}

/**
 * Whether the head goes out even while the body is silent. An EventSource opens only at the head, and the Fetch API
 * promises it apart from the body. Any other stream holds it back, so that a failure before the first chunk is a 500.
 */
export function sendsHeadEarly(reply: Reply): boolean {
  return reply.body instanceof WebBody || isPlainEventStream(reply);
}

/** Written by the engine from what it really does: a second copy could contradict it. */
export function isEngineHeader(name: string): boolean {
  return name === 'content-length' || name === 'transfer-encoding' || name === 'date' || name === 'connection';
}

/** The headers that a filter sets. It must give the same for the same, so that its result can be kept. */
export type HeadChange = (earlier: HeaderList) => HeaderValues;

/** A status with its headers. Responses that differ only in their body share one, and so its wire form. */
export class ResponseHead {
  readonly status: number;
  readonly headers: HeaderList;
  #wire: string | undefined;
  #asksToClose = false;
  #hasKeepAlive = false;
  #isAscii: boolean | undefined;
  #lastChange: { readonly change: HeadChange; readonly head: ResponseHead } | undefined;

  /** @param isUpgrade Only the answer to a WebSocket handshake may be a 101. */
  constructor(status: number, headers: HeaderList = HeaderList.EMPTY, isUpgrade = false) {
    if (!Number.isInteger(status) || (status < 200 && !isUpgrade) || status > 599) {
      throw invalidArgument('A response status must be a whole number from 200 to 599, given before the headers');
    }
    this.status = status;
    this.headers = headers;
  }

  /** The status and all header lines, joined, so that they cross into the engine in one call. */
  get wire(): string {
    return this.#wire ?? this.#prepare();
  }

  get isAscii(): boolean {
    this.#isAscii ??= isAscii(this.wire);
    return this.#isAscii;
  }

  get asksToClose(): boolean {
    if (this.#wire === undefined) this.#prepare();
    return this.#asksToClose;
  }

  get hasKeepAlive(): boolean {
    if (this.#wire === undefined) this.#prepare();
    return this.#hasKeepAlive;
  }

  /** Most responses share a few heads, and a filter changes each in the same way every time. */
  changedBy(change: HeadChange): ResponseHead {
    if (this.#lastChange?.change !== change) {
      this.#lastChange = { change, head: new ResponseHead(this.status, this.headers.with(change(this.headers)), true) };
    }
    return this.#lastChange.head;
  }

  #prepare(): string {
    const { fields } = this.headers;
    let wire = statusLine(this.status);
    for (let index = 0; index < fields.length; index += 2) {
      const name = fields[index] as string;
      const value = fields[index + 1] as string;
      if (!isEngineHeader(name)) wire += `\r\n${name}: ${value}`;
      else if (name === 'connection' && saysClose(value)) this.#asksToClose = true;
      this.#hasKeepAlive ||= name === 'keep-alive';
    }
    this.#wire = wire;
    return wire;
  }
}

/** The one implementation of {@link HttpResponse}. */
export class Reply implements HttpResponse {
  readonly #head: ResponseHead;
  readonly #body: Payload;

  constructor(head: ResponseHead, body: Payload) {
    this.#head = head;
    this.#body = body;
  }

  get head(): ResponseHead {
    return this.#head;
  }

  get status(): number {
    return this.#head.status;
  }

  get headers(): HeaderList {
    return this.#head.headers;
  }

  get body(): Payload {
    return this.#body;
  }

  with({ status = this.status, headers, cookies }: Parameters<HttpResponse['with']>[0]): Reply {
    let list = headers ? this.headers.with(headers) : this.headers;
    if (cookies) list = withCookies(list, cookies);
    return new Reply(new ResponseHead(status, list, status === this.status), this.#body);
  }
}
