import type { X509Certificate } from 'node:crypto';
import type { Readable } from 'node:stream';
import type { Awaitable } from '../../base/async.js';
import { invalidArgument } from '../../base/errors.js';
import { decodeText } from '../body/charset.js';
import { decompress } from '../body/codings.js';
import { parseForm, streamParts } from '../body/form.js';
import { parseJson } from '../body/json.js';
import type { FormPart } from '../body/multipart.js';
import { parseCookies } from '../headers/cookies.js';
import type { HeaderList, HttpHeaders } from '../headers/headers.js';
import type { Attribute, AttributeValue } from '../request/attribute.js';
import { hostnameOf } from '../request/hostname.js';
import type { HttpRequest, Params, Principal, RequestChanges, RequestLog } from '../request/request.js';
import type { Reply } from '../response/response.js';
import type { Exchange } from './exchange.js';

/** What a request keeps of the route that it matched. */
export interface Route {
  /** As it was registered. Turnpike's own answer to a request that matches nothing has none. */
  readonly path: string | undefined;
  readonly attributes: readonly AttributeValue[];
  readonly isContext: boolean;
  /** The names of its host, unless it is one of the server's own routes. */
  readonly hosts?: readonly string[] | undefined;
  /** Runs `step` once the request has passed every guard that covers it as it now is. `server/guards/` decides which. */
  admit<Answer extends Reply | null>(
    req: RoutedRequest,
    step: (req: AdmittedRequest) => Awaitable<Answer>,
  ): Awaitable<Answer | Reply>;
  /** The same for a request that goes on to another server, which may read its path more leniently. */
  admitAnyReading(req: RoutedRequest, step: (req: RoutedRequest) => Awaitable<Reply>): Awaitable<Reply>;
}

/** Where routing found a request's route. */
export interface Location {
  /** The whole normalised path, in which an encoded slash is `INNER_SLASH`. */
  readonly routingKey: string;
  readonly path: string;
  readonly subpath: string;
  readonly params: Params;
}

/** A request that `Route.admit` has let through. `with` gives a plain `RoutedRequest`, so a changed copy compiles only after another `admit`. */
export type AdmittedRequest = RoutedRequest & { readonly standing: 'as routed' | 'admitted' };

/** The one implementation of {@link HttpRequest}: an exchange, as routing and the filters so far see it. */
export class RoutedRequest implements HttpRequest {
  readonly exchange: Exchange;
  readonly endpoint: Route;
  readonly routingKey: string;
  readonly params: Params;
  method: string;
  path: string;
  subpath: string;
  principal: Principal | undefined;
  /** It is `rewritten` from when `with` changes its path or method until the guards have seen that change. */
  standing: 'as routed' | 'rewritten' | 'admitted' = 'as routed';
  /** What the route's schemas gave. */
  valid: object | undefined;
  /** The headers that filters have set with `with`, as they spelt them. */
  adaptedNames: readonly string[] | undefined;
  #attributes: readonly AttributeValue[];
  #cookies: ReadonlyMap<string, string> | undefined;
  #query: URLSearchParams | undefined;
  #adaptedHeaders: HeaderList | undefined;

  constructor(exchange: Exchange, endpoint: Route, { routingKey, path, subpath, params }: Location) {
    this.exchange = exchange;
    this.endpoint = endpoint;
    this.routingKey = routingKey;
    this.params = params;
    this.method = exchange.method;
    this.path = path;
    this.subpath = subpath;
    this.#attributes = endpoint.attributes;
  }

  get id(): string {
    return this.exchange.id;
  }

  get hostname(): string {
    return hostnameOf(this.exchange.source.headers.get('host') ?? '') ?? '';
  }

  get route(): string | undefined {
    return this.endpoint.path;
  }

  get log(): RequestLog {
    return this.exchange.log;
  }

  get url(): string {
    return this.exchange.url;
  }

  get query(): URLSearchParams {
    this.#query ??= new URLSearchParams(this.exchange.source.rawQuery);
    return this.#query;
  }

  /** The query as it was sent, unless it has been changed since. */
  get queryText(): string {
    const { rawQuery } = this.exchange.source;
    const present = this.#query?.toString();
    return present === undefined || present === new URLSearchParams(rawQuery).toString() ? rawQuery : present;
  }

  get headers(): HttpHeaders {
    return this.#adaptedHeaders ?? this.exchange.source.headers;
  }

  get headerList(): HeaderList {
    return this.#adaptedHeaders ?? this.exchange.source.headerList;
  }

  get cookies(): ReadonlyMap<string, string> {
    this.#cookies ??= parseCookies(this.headers.get('cookie'));
    return this.#cookies;
  }

  get remoteAddress(): string {
    return this.exchange.client.address;
  }

  get secure(): boolean {
    return this.exchange.client.secure;
  }

  get clientCertificate(): X509Certificate | undefined {
    return this.exchange.source.certificate;
  }

  get signal(): AbortSignal {
    return this.exchange.signal;
  }

  /** See `RequestSource.firstHeader`. */
  firstHeader(lowerCaseName: string): string {
    return this.#adaptedHeaders?.first(lowerCaseName) ?? this.exchange.source.firstHeader(lowerCaseName);
  }

  bytes(): Promise<Buffer> {
    return this.exchange.readableBody.bytes();
  }

  text(): Promise<string> {
    return this.#parsed((bytes, type) => decodeText(bytes, type, true));
  }

  json<T>(): Promise<T> {
    return this.#parsed((bytes, type) =>
      parseJson<T>(bytes, type, this.exchange.readableBody.limits.maxJsonDepth, Infinity),
    );
  }

  /** A schema library builds an issue for each wrong value, at up to a kilobyte each, so their number is limited too. */
  jsonForSchema(): Promise<unknown> {
    const { maxJsonDepth, maxValidatedValues } = this.exchange.readableBody.limits;
    return this.#parsed((bytes, type) =>
      bytes.length === 0 ? undefined : parseJson(bytes, type, maxJsonDepth, maxValidatedValues),
    );
  }

  async form(): Promise<FormData> {
    const type = this.headers.get('content-type');
    return this.#parsed((bytes) => parseForm(bytes, type, this.exchange.readableBody.limits.maxFormFields));
  }

  parts(): AsyncIterable<FormPart> {
    return streamParts(this.exchange.readableBody, this.headers);
  }

  stream(): Readable {
    return this.exchange.readableBody.stream();
  }

  get<T>(attribute: Attribute<T>): T | undefined {
    for (let index = this.#attributes.length - 1; index >= 0; index--) {
      const entry = this.#attributes[index] as AttributeValue;
      if (entry.key === attribute) return entry.value as T;
    }
    return undefined;
  }

  with({ method, path, subpath, query, headers, attributes }: RequestChanges): RoutedRequest {
    const copy = this.#copy();
    if (method !== undefined) copy.method = method;
    if (path !== undefined) {
      const prefix = this.path.endsWith(this.subpath) ? this.path.slice(0, this.path.length - this.subpath.length) : '';
      copy.path = path;
      copy.subpath = `${path}/`.startsWith(`${prefix}/`) ? path.slice(prefix.length) : path;
    }
    if (subpath !== undefined) copy.subpath = subpath;
    // Under a context, a filter may turn a POST into a GET, and so reach a file whose GET route is guarded.
    const hasNewMethod = copy.method !== this.method && this.endpoint.isContext;
    if (hasNewMethod || copy.path !== this.path || copy.subpath !== this.subpath) copy.standing = 'rewritten';
    if (query !== undefined) copy.#query = new URLSearchParams(query);
    if (headers !== undefined) {
      copy.#adaptedHeaders = this.headerList.with(headers);
      copy.adaptedNames = Object.keys(headers).concat(this.adaptedNames ?? []);
    }
    if (attributes !== undefined) {
      copy.#attributes = this.#attributes.length === 0 ? attributes : [...this.#attributes, ...attributes];
    }
    return copy;
  }

  authenticatedAs(principal: Principal): RoutedRequest {
    const copy = this.#copy();
    copy.principal = principal;
    this.exchange.logins.admit(principal);
    return copy;
  }

  /** Only `server/guards/` calls this. */
  asAdmitted(): AdmittedRequest {
    return Object.assign(this.#copy(), { standing: 'admitted' as const });
  }

  #parsed<T>(parse: (bytes: Buffer, contentType: string | null) => Awaitable<T>): Promise<T> {
    const body = this.exchange.readableBody;
    return body.bytes().then((bytes) => {
      // The headers of a request that has no body may be gone by now.
      if (bytes.length === 0) return parse(bytes, null);
      const type = this.firstHeader('content-type');
      if (this.firstHeader('content-encoding') === '') return parse(bytes, type);
      return decompress(bytes, this.headers.get('content-encoding') ?? '', body.limit).then((plain) =>
        parse(plain, type),
      );
    });
  }

  #copy(): RoutedRequest {
    const copy = new RoutedRequest(this.exchange, this.endpoint, this);
    copy.#attributes = this.#attributes;
    copy.standing = this.standing;
    copy.method = this.method;
    copy.principal = this.principal;
    copy.valid = this.valid;
    copy.adaptedNames = this.adaptedNames;
    copy.#query = this.#query;
    copy.#adaptedHeaders = this.#adaptedHeaders;
    return copy;
  }
}

/** Opens a request to Turnpike's own filters and authenticators. Its handlers use `readyMade`. */
export function routed(req: unknown): RoutedRequest {
  if (req instanceof RoutedRequest) return req;
  throw invalidArgument('Expected the request that Turnpike passed in, or a copy from req.with()');
}
