import { AsyncResource } from 'node:async_hooks';
import type { X509Certificate } from 'node:crypto';
import type { Awaitable } from '../../base/async.js';
import { TurnpikeError } from '../../base/errors.js';
import { log } from '../../base/log.js';
import type { Fields, Origin } from '../../base/log-lines.js';
import { RequestBody } from '../body/request-body.js';
import type { HeaderList, HttpHeaders } from '../headers/headers.js';
import { isBodiless } from '../headers/status.js';
import type { HttpRequest } from '../request/request.js';
import { type Chunks, discardChunks } from '../response/body-stream.js';
import { HttpError } from '../response/http-error.js';
import type { Payload, Reply } from '../response/response.js';
import { POLICY_VIOLATION } from '../websocket/close-codes.js';
import type { Upgrade } from '../websocket/upgrade.js';
import { Logins } from './logins.js';
import { RequestLogger } from './request-logger.js';
import type { Client, LiveConnection, ServerContext } from './server-context.js';
import type { Trace } from './trace.js';

/** Told what really went out: the response, and how much of its body. No response if the client left first. */
export type FinishListener = (reply: Reply | undefined, bodyBytes: number) => void;

/** What logs and metrics show for a client that left before any response, as in nginx. */
export const CLIENT_LEFT_STATUS = 499;

export function expired(): TurnpikeError {
  return new TurnpikeError(
    'TURNPIKE_REQUEST_EXPIRED',
    'The request was read after it had been answered without a promise. Read it first, or make the handler async.',
  );
}

const ID_PREFIX = Math.random().toString(36).slice(2);
let idCount = 0;

/** The functions that may be given a request: the steps of its pipeline in their order, and the error hooks. */
export interface Readers {
  readonly steps: readonly object[];
  readonly hooks: readonly object[];
}

/** What an engine knows of a request. The query, the peer and the headers are read only on demand. */
export interface RequestSource {
  /** Absent if the request declares none. */
  readonly body: RequestBody | undefined;
  /** The engine could turn this request into a WebSocket. */
  readonly isHandshake: boolean;
  readonly rawQuery: string;
  readonly peer: Client;
  /** Such as `HTTP/2.0`. It is `HTTP/1.1` if absent. */
  readonly protocol?: string;
  readonly certificate?: X509Certificate | undefined;
  readonly headers: HttpHeaders;
  readonly headerList: HeaderList;
  /** One header, or ''. Of repeated lines, uWebSockets.js gives the first, and Node's engine joins them. */
  firstHeader(lowerCaseName: string): string;
}

/**
 * One request and its response, however they travel. Every adapted copy of a request shares it. Each field that can
 * change has one writer, which its comment names.
 *
 * It holds its source rather than being extended by it: V8 does not inline a derived constructor, which took 2% of a
 * JSON request's CPU.
 */
export class Exchange {
  readonly method: string;
  readonly rawPath: string;
  readonly source: RequestSource;
  readonly server: ServerContext;
  /** The request as routing made it, before any filter. `Dispatcher` sets it. */
  request: HttpRequest | undefined;
  /** The steps that may read the request. `Dispatcher` sets them, unless further guards may run too. */
  readers: Readers | undefined;
  /** The handshake that was accepted. The route's handler sets it: `live/handshake.ts`, or the proxy. */
  upgrade: Upgrade | undefined;
  /** The file that `static/site.ts` has chosen, for the access log. */
  servedFile: string | undefined;
  /** The engine and the handler may both notice a body that outgrows its limit. `error-reply.ts` answers only once. */
  answerToOversize: Awaitable<Reply> | undefined;
  /** `tracing/server-span.ts` sets it if the request is traced. On a pool thread, `in-thread/task.ts` does. */
  trace: Trace | undefined;
  #asyncContext: AsyncResource | undefined;
  #log: RequestLogger | undefined;
  #logins: Logins | undefined;
  #id: string | undefined;
  #client: Client | undefined;
  #noBody: RequestBody | undefined;
  #abortController: AbortController | undefined;
  #onFinish: FinishListener | undefined;
  #onAbort: (() => void)[] | undefined;
  #streams: Chunks[] | undefined;
  #isAborted = false;
  #isFinished = false;

  constructor(method: string, rawPath: string, source: RequestSource, server: ServerContext) {
    this.method = method;
    this.rawPath = rawPath;
    this.source = source;
    this.server = server;
  }

  /** For logs. It leaves out the query, which may hold secrets. */
  get label(): string {
    return `${this.method} ${this.rawPath}`;
  }

  get id(): string {
    this.#id ??= (this.server.resolveClient && this.client.requestId) ?? `${ID_PREFIX}-${(++idCount).toString(36)}`;
    return this.#id;
  }

  get log(): RequestLogger {
    this.#log ??= this.#openLog();
    return this.#log;
  }

  get logFields(): Fields | undefined {
    return this.#log?.fields;
  }

  /** It has the id only if anything has asked for that, since nothing else could be matched with it. */
  get logOrigin(): Origin {
    return { requestId: this.#id, user: this.userName, traceId: this.trace?.id, fields: this.logFields };
  }

  get logins(): Logins {
    this.#logins ??= new Logins();
    return this.#logins;
  }

  get userName(): string | undefined {
    return this.#logins?.userName;
  }

  get isAborted(): boolean {
    return this.#isAborted;
  }

  get url(): string {
    const query = this.source.rawQuery;
    return query === '' ? this.rawPath : `${this.rawPath}?${query}`;
  }

  get client(): Client {
    const { source, server } = this;
    this.#client ??= server.resolveClient?.(source.peer, source.headers) ?? source.peer;
    return this.#client;
  }

  /** A request that declares no body has an empty one. */
  get readableBody(): RequestBody {
    if (this.source.body) return this.source.body;
    this.#noBody ??= RequestBody.of();
    return this.#noBody;
  }

  get signal(): AbortSignal {
    this.#abortController ??= new AbortController();
    if (this.isAborted) this.#abortController.abort();
    return this.#abortController.signal;
  }

  get hasStream(): boolean {
    return this.#streams !== undefined;
  }

  get isObserved(): boolean {
    return this.#onFinish !== undefined;
  }

  onFinish(listener: FinishListener): void {
    const earlier = this.#onFinish;
    this.#onFinish = earlier
      ? (reply, bodyBytes) => {
          earlier(reply, bodyBytes);
          listener(reply, bodyBytes);
        }
      : listener;
  }

  /** The same as a listener on `signal`, without the 4 µs that making a signal takes. */
  onAbort(listener: () => void): void {
    if (this.#isAborted) listener();
    else if (!this.#onAbort?.push(listener)) this.#onAbort = [listener];
  }

  /** Ends the connection with its server, or with any login that let it in. It returns a function to call once it has ended. */
  keepOpen(connection: LiveConnection): () => void {
    const watchers = this.#logins?.watchers ?? [];
    if (watchers.length === 0) return this.server.keepOpen(connection);
    const endForLogin = (): void => connection.end(POLICY_VIOLATION, 'The login has ended');
    const releases = [this.server.keepOpen(connection), ...watchers.map((watch) => watch(endForLogin))];
    return () => {
      for (const release of releases) release();
    };
  }

  /** Notes what every `AsyncLocalStorage` holds now, for `inContext`. */
  keepContext(): void {
    this.#asyncContext = new AsyncResource('TurnpikeRequest');
  }

  /** For the application's code that a socket or a timer sets off, whose own context is nobody's or another request's. */
  inContext<This, Result>(work: (this: This) => Result, self?: This): Result {
    return this.#asyncContext ? this.#asyncContext.runInAsyncScope(work, self) : work.call(self as This);
  }

  /** `undefined` if the method or the status allows no body. */
  bodyToSend(reply: Reply): Payload | undefined {
    if (this.method === 'HEAD' || isBodiless(reply.status)) return undefined;
    // RFC 9110 §15.3.6: a 205 has no content, but unlike those it says so with a length.
    return reply.status === 205 ? null : reply.body;
  }

  /** A stream may go unsent: for HEAD, a client that left, or a filter that answers otherwise. It must not leak. */
  releaseAtFinish(stream: Chunks): void {
    // The first stream is the handler's. It is read after the filters have returned, but belongs in their context.
    if (!this.hasStream) this.keepContext();
    if (this.#isFinished) discardChunks(stream);
    else if (!this.#streams?.includes(stream)) this.#streams = [...(this.#streams ?? []), stream];
  }

  finish(reply: Reply | undefined, bodyBytes: number): void {
    this.#isFinished = true;
    this.#streams?.forEach(discardChunks);
    const listener = this.#onFinish;
    if (listener === undefined) return;
    this.#onFinish = undefined;
    try {
      listener(reply, bodyBytes);
    } catch (error) {
      log.error('Recording a response failed', error);
    }
  }

  abort(): void {
    this.#isAborted = true;
    this.source.body?.fail(new HttpError(400, 'The client left before the request body was complete'));
    this.#abortController?.abort();
    for (const listener of this.#onAbort?.splice(0) ?? []) listener();
  }

  #openLog(): RequestLogger {
    try {
      void this.id;
    } catch {
      // A trusted proxy's id is in the headers, and the request has expired. Its lines go without one.
    }
    return new RequestLogger(() => this.logOrigin);
  }
}
