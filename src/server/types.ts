import type { Awaitable } from '../base/async.js';
import type { RedisOptions } from '../bus/redis-settings.js';
import type { Address } from '../engine/port.js';
import type { TlsOptions } from '../engine/tls.js';
import type { Authenticator, Filter, Validated } from '../http/contracts.js';
import type { HeaderValues, HttpHeaders } from '../http/headers/headers.js';
import type { AttributeValue } from '../http/request/attribute.js';
import type { HttpRequest, Params, Principal } from '../http/request/request.js';
import type { HttpResponse } from '../http/response/response.js';
import type { RouteDoc } from '../http/route-list.js';
import type { Schemas, Valid } from '../http/schemas/validation.js';
import type { SocketHandlers, SocketOptions } from '../live/types.js';

/** The options of a route, a context or a group. What a group is given applies to everything in it. */
export interface RouteOptions {
  /** Run in order, after those of the server and of enclosing groups. */
  filters?: readonly Filter[];
  /** Must pass, as must those of enclosing groups. */
  authenticator?: Authenticator;
  /** The principal needs any one of these. Requires an authenticator, here or on an enclosing group. */
  roles?: readonly string[];
  /** Values that `req.get` finds. */
  attributes?: readonly AttributeValue[];
  /** Words and response schemas for `openApi` and `apiDocs`. `false` hides a route from them. */
  doc?: RouteDoc | false;
  /** The largest request body, in bytes. By default that of the enclosing group, or of the server. */
  bodyLimit?: number;
  /** How deeply a JSON body may nest. It is inherited as `bodyLimit` is. */
  maxJsonDepth?: number;
  /** How many fields or parts a form may have. It is inherited as `bodyLimit` is. */
  maxFormFields?: number;
  /** How many values a JSON body may hold under `validate`. It is inherited as `bodyLimit` is. */
  maxValidatedValues?: number;
}

type GuardedOptions<Who extends Principal> = Omit<RouteOptions, 'authenticator'> & {
  authenticator: Authenticator<Who>;
};

type ParamNames<Path extends string> = Path extends `${string}/:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | ParamNames<`/${Tail}`>
    : Rest
  : never;

type PathParams<Path extends string> = string extends Path ? Params : { readonly [Name in ParamNames<Path>]: string };

type Caller = Principal | undefined;

/** A web `Response` is sent as it is, less its hop-by-hop headers. */
type Answer = HttpResponse | Response | null;

type RouteHandler<P, Who extends Caller, Given, S extends Schemas = never> = (
  req: Validated<HttpRequest<P, Who>, [S] extends [never] ? never : Valid<S>>,
) => Awaitable<Given>;

/** The last signature takes `validate` too, since TypeScript explains a mistake by the last one that it has tried. */
export interface Register<P, Who extends Caller, Result, Given = Answer, Own = unknown> {
  /**
   * Registers a handler for the path. Each `:name` segment appears in `req.params`. See `docs/routing.md`.
   *
   * @example server.get('/users/:id', (req) => json({ id: req.params.id }));
   */
  <Path extends string>(path: Path, handler: RouteHandler<P & PathParams<Path>, Who, Given>): Result;
  /**
   * Registers a handler behind an authenticator, whose principal is in `req.principal`. See `docs/authentication.md`.
   *
   * @example server.get('/me', { authenticator, roles: ['USER'] }, (req) => text(req.principal.name));
   */
  <Path extends string, S extends Schemas = never, Admitted extends Principal = Principal>(
    path: Path,
    options: GuardedOptions<Admitted> & Own & { validate?: S },
    handler: RouteHandler<P & PathParams<Path>, Principal & Admitted, Given, S>,
  ): Result;
  /**
   * Registers a handler with options. What the schemas of `validate` give is in `req.valid`. See `docs/routing.md`.
   *
   * @example server.post('/notes', { validate: { body: Note } }, (req) => json(req.valid.body, 201));
   */
  <Path extends string, S extends Schemas = never>(
    path: Path,
    options: RouteOptions & Own & { validate?: S },
    handler: RouteHandler<P & PathParams<Path>, Who, Given, S>,
  ): Result;
}

/** A registered context. */
export interface Context {
  readonly prefix: string;
  /** Later requests go to the next longest context. Those in flight finish. */
  remove(): void;
}

/**
 * Routes and contexts under one prefix, with filters and guards in common. Any group can stand where a plain `Group` is
 * asked for. A function that needs `req.principal` asks for a `Group<'', Principal>`.
 *
 * The members go by `P`, the parameters of the prefix, and not by its text, so that groups of different prefixes are alike.
 */
export interface Group<Prefix extends string = '', out Who extends Caller = Caller, out P = PathParams<Prefix>> {
  /** An exact route. It answers HEAD too, unless `head` is registered. */
  readonly get: Register<P, Who, void>;
  readonly head: Register<P, Who, void>;
  readonly post: Register<P, Who, void>;
  readonly put: Register<P, Who, void>;
  readonly patch: Register<P, Who, void>;
  readonly delete: Register<P, Who, void>;
  readonly options: Register<P, Who, void>;
  /** A WebSocket route, behind filters and guards like any other. Its function gives handlers, or a response to refuse. */
  readonly websocket: Register<P, Who, void, SocketHandlers | Answer, SocketOptions>;
  /** Takes a path and all below it, by whole segments and for every method. The longest prefix wins. */
  readonly context: Register<P, Who, Context>;
  /** A nested group behind an authenticator. No path under its prefix is answered by a shorter context. */
  group<Path extends string, Admitted extends Principal = Principal>(
    prefix: Path,
    options: GuardedOptions<Admitted>,
  ): Group<Path, Principal & Admitted, P & PathParams<Path>>;
  /** A nested group. Its options apply to everything in it. */
  group<Path extends string>(prefix: Path, options?: RouteOptions): Group<Path, Who, P & PathParams<Path>>;
}

/** The options of `createServer`. */
export interface ServerOptions {
  /** The largest request body, in bytes; above it the answer is 413. 16 MiB by default. */
  bodyLimit?: number;
  /** How deeply a JSON body may nest; beyond it the answer is 413. 1,000 by default. */
  maxJsonDepth?: number;
  /** How many fields or parts a form may have; beyond it the answer is 413. 50,000 by default. */
  maxFormFields?: number;
  /** How many values a JSON body may hold under `validate`; beyond it the answer is 413. 100,000 by default. */
  maxValidatedValues?: number;
  /** How long a client may take nothing of a response before it is cut off. 60,000 by default. */
  sendTimeoutMs?: number;
  /** An upload that stays slower than this, or stalls for 10 s, is cut off. 1,024 by default. */
  minUploadBytesPerSecond?: number;
  /**
   * The addresses or CIDR ranges of proxies whose `X-Forwarded-For` and `X-Forwarded-Proto` are believed.
   * None by default. Anyone who can connect from these can claim any address.
   */
  trustProxy?: readonly string[];
  /** Shares topics, limits and revocations with other machines. It needs the package `@redis/client`. Off by default. */
  redis?: RedisOptions;
  /** Each request gets a span whenever an OpenTelemetry SDK is registered, unless this is `false`. */
  tracing?: boolean;
}

/** The options of `server.listen`. */
export interface ListenOptions {
  /** `127.0.0.1` by default; `0.0.0.0` or `::` for every interface. */
  host?: string;
  /** 8000 by default; 0 picks a free one. */
  port?: number;
  /** Serves HTTPS instead of HTTP. */
  tls?: TlsOptions;
  /**
   * `auto` takes uWebSockets.js if it loads and no option needs Node's engine. `uws` fails instead of falling back.
   * By default it is the variable `TURNPIKE_ENGINE`, or else `auto`.
   */
  engine?: 'auto' | 'uws' | 'node';
  /** Offers HTTP/2 beside HTTP/1.1. It needs `tls`, and Node's engine. Off by default. */
  http2?: boolean;
  /** How long an idle connection stays open. It needs Node's engine, where it is 75,000 by default. */
  keepAliveMs?: number;
}

/** The options of `server.inject`. */
export interface InjectOptions {
  /** `GET` by default. */
  method?: string;
  /** The path, with any query. */
  url: string;
  headers?: HeaderValues;
  /** A form brings its own `Content-Type`. */
  body?: string | Uint8Array | FormData | URLSearchParams;
  /** A value to send as JSON, in place of `body`. */
  json?: unknown;
  /** `127.0.0.1` by default. */
  remoteAddress?: string;
}

/** A response from `inject`, with its body already read. */
export interface InjectedResponse {
  readonly status: number;
  readonly headers: HttpHeaders;
  bytes(): Buffer;
  text(): string;
  json<T = unknown>(): T;
}

/** A response from `inject` with `stream: true`. Leaving a loop over its body is the same as a client that leaves. */
export interface InjectedStream {
  readonly status: number;
  readonly headers: HttpHeaders;
  readonly body: AsyncIterableIterator<Buffer>;
}

/** The root group, and its life as a listener. */
export interface Server extends Group {
  /** The routes of these host names, all behind an authenticator. See `docs/internet.md`. */
  host<Admitted extends Principal = Principal>(
    names: string | readonly string[],
    options: GuardedOptions<Admitted>,
  ): Group<'', Principal & Admitted>;
  /**
   * The routes of these host names, which may begin with `*.`. Their requests never fall to the server's own routes.
   *
   * @example server.host('blog.shop.example').context('/', fileHandler('blog'));
   */
  host(names: string | readonly string[], options?: RouteOptions): Group;
  /** Adds a filter for every request, matched or not, whenever its route was registered. */
  filter(filter: Filter): void;
  /** Adds a hook that sees every throw. If it returns a response, that is the answer, and later hooks are not asked. */
  onError(hook: (error: unknown, req: HttpRequest) => unknown): void;
  /** Adds a hook for when `close` has stopped accepting: the moment to end streams of your own. It is not waited for. */
  onDrain(hook: () => unknown): void;
  /** Adds a hook for `close`. Hooks run once requests have drained, the last added first. */
  onShutdown(hook: () => unknown): void;
  /** Sends a message to every socket and reader of the topic, on every worker, in this caller's order and at most once. */
  publish(topic: string, message: string | Uint8Array): void;
  /** What is published on the topic from now on. It ends with the signal or the server, and throws if it falls 8 MiB behind. */
  subscribe(topic: string, options?: { signal?: AbortSignal }): AsyncIterableIterator<string | Buffer>;
  /** Listens in this process. Rejects with a `TurnpikeError` that names the cause. */
  listen(options?: ListenOptions): Promise<Address>;
  /** Stops accepting, waits up to `graceMs` (30,000 by default) for requests in flight, and runs the hooks. */
  close(options?: { graceMs?: number }): Promise<void>;
  /** Runs a request through the same pipeline, with no socket. */
  inject(request: InjectOptions & { stream: true }): Promise<InjectedStream>;
  inject(request: InjectOptions & { stream?: false }): Promise<InjectedResponse>;
}
