import type { X509Certificate } from 'node:crypto';
import type { Readable } from 'node:stream';
import type { Logger } from '../../base/log.js';
import type { FormPart } from '../body/multipart.js';
import type { HeaderValues, HttpHeaders } from '../headers/headers.js';
import type { Attribute, AttributeValue } from './attribute.js';

/** Who sent a request, according to an authenticator. */
export interface Principal {
  readonly name: string;
  readonly realm: string;
  readonly roles: readonly string[];
  /** The claims of the token, under `jwtAuth`. */
  readonly claims?: Readonly<Record<string, unknown>>;
}

/** What `req.with` can change. Routing is done by then, so no change selects another route or skips a guard. */
export interface RequestChanges {
  method?: string;
  /** Also becomes the `subpath`, less the context's prefix if it starts with that. */
  path?: string;
  subpath?: string;
  query?: URLSearchParams | string;
  headers?: HeaderValues;
  attributes?: readonly AttributeValue[];
}

/** Writes lines as `log` does, each with the request's id, its user, its trace's id and its fields. It never throws. */
export interface RequestLog extends Logger {
  /**
   * Adds fields to the request's JSON access line and to its later lines. Values are copied now, and `undefined` takes
   * a field away. A name that Turnpike uses itself, such as `status`, gets a `_` in front.
   */
  set(fields: object): void;
}

export type Params = Readonly<Record<string, string>>;

/**
 * A read-only request. It stays valid after any `await`, and after the response. The exception is a
 * request answered without a promise, whose headers, query and address are gone once it is answered.
 */
export interface HttpRequest<P = Params, Who extends Principal | undefined = Principal | undefined> {
  /** The `X-Request-Id` of a trusted proxy, or else a new one. The JSON log shows it. */
  readonly id: string;
  readonly method: string;
  /** The host that was asked for, in lower case and without a port. It is empty if the request names none that is valid. */
  readonly hostname: string;
  /** The target as the client sent it, query included, neither decoded nor normalised. */
  readonly url: string;
  /** Decoded and normalised. An encoded slash stays `%2F`, and so looks like a decoded `%252F`; `params` tell them apart. */
  readonly path: string;
  /** What follows the context's prefix: it starts with `/`, or is empty. Under a route, the whole path. */
  readonly subpath: string;
  /** The route's path as it was registered, such as `/users/:id`, or the context's prefix. None if nothing matched. */
  readonly route: string | undefined;
  /** The decoded values of the `:name` segments. */
  readonly params: P;
  readonly query: URLSearchParams;
  /** A header with an empty value counts as absent. */
  readonly headers: HttpHeaders;
  /** The decoded values of the client's cookies, by name. */
  readonly cookies: ReadonlyMap<string, string>;
  /** The client's IP address; behind a trusted proxy, the one that the proxy reports. */
  readonly remoteAddress: string;
  /** Whether the client used HTTPS, to this server or to a trusted proxy. */
  readonly secure: boolean;
  /** The certificate that the client presented, verified against `tls.clientCa`. Without that option there is none. */
  readonly clientCertificate: X509Certificate | undefined;
  readonly principal: Who;
  /** Aborts when the client leaves before the response is complete. Not seen while a large body waits unread. */
  readonly signal: AbortSignal;
  /** Writes log lines about this request, and adds fields to its access line. Adapted copies share it. */
  readonly log: RequestLog;
  /** The whole body. Rejects with a 413 `HttpError` above the limit. It can be read again. */
  bytes(): Promise<Buffer>;
  /** The whole body, decompressed, and decoded by its byte order mark or charset, or else as UTF-8. */
  text(): Promise<string>;
  /** The body parsed, but not validated. Malformed JSON rejects with a 400 `HttpError`. */
  json<T = unknown>(): Promise<T>;
  /** A URL-encoded or multipart form. A malformed one rejects with a 400 `HttpError`, another type with 415. */
  form(): Promise<FormData>;
  /** The parts of a multipart form as they arrive. Read each file before asking for the next part, or it is skipped. */
  parts(): AsyncIterable<FormPart>;
  /** The body as it arrives, with backpressure. It can be taken once. */
  stream(): Readable;
  /** The value of an attribute, from a filter or from the `attributes` option. */
  get<T>(attribute: Attribute<T>): T | undefined;
  /** An adapted copy, to pass to `next` or to a handler. */
  with(changes: RequestChanges): HttpRequest<P, Who>;
}
