import type { X509Certificate } from 'node:crypto';
import type { Awaitable } from '../../base/async.js';
import { TurnpikeError } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { RequestBody } from '../body/request-body.js';
import type { HeaderList, HttpHeaders } from '../headers/headers.js';
import { isBodiless } from '../headers/status.js';
import { EVERYTHING } from '../needs.js';
import type { HttpRequest, Principal } from '../request/request.js';
import { type Chunks, discardChunks } from '../response/body-stream.js';
import { HttpError } from '../response/http-error.js';
import type { Payload, Reply } from '../response/response.js';
import type { Host } from './server-context.js';
import type { Upgrade } from './upgrade.js';

/** Told what really went out: the response, and how much of its body. No response if the client left first. */
export type FinishListener = (reply: Reply | undefined, bodyBytes: number) => void;

/** What logs and metrics show for a client that left before any response, as in nginx. */
export const CLIENT_LEFT_STATUS = 499;

export interface Client {
  readonly address: string;
  readonly secure: boolean;
  /** The name that a trusted proxy gave to this request. */
  readonly requestId?: string | undefined;
}

/** Finds the real client behind a proxy. */
export type ClientResolver = (peer: Client, headers: HttpHeaders) => Client;

export function expired(): TurnpikeError {
  return new TurnpikeError(
    'TURNPIKE_REQUEST_EXPIRED',
    'The request was read after it had been answered without a promise. Read it first, or make the handler async.',
  );
}

const ID_PREFIX = Math.random().toString(36).slice(2);
let idCount = 0;

/** The parts of a request that are read only on demand. */
export interface RequestSource {
  readonly rawQuery: string;
  readonly peer: Client;
  /** Such as `HTTP/2.0`. It is `HTTP/1.1` if absent. */
  readonly protocol?: string;
  readonly certificate?: X509Certificate | undefined;
  readonly headers: HttpHeaders;
  readonly headerList: HeaderList;
  /** The first line of a header, or an empty string. Unlike a joined value, it needs no copy of all headers. */
  firstHeader(lowerCaseName: string): string;
}

/**
 * One request and its response, however they travel. Every adapted copy of a request shares it.
 * It holds its source rather than being extended by it: V8 does not inline a derived constructor,
 * which took 2% of a JSON request's CPU.
 */
export class Exchange {
  readonly source: RequestSource;
  readonly method: string;
  readonly rawPath: string;
  /** The normalised path that routing saw. */
  routingKey = '/';
  /** Absent if the request declares none. */
  body: RequestBody | undefined;
  resolveClient: ClientResolver | undefined;
  /** What its route could read after the engine's callback. */
  laterParts = EVERYTHING;
  /** There is none on a pool thread. */
  host: Host | undefined;
  /** The engine could turn this request into a WebSocket. */
  isHandshake = false;
  upgrade: Upgrade | undefined;
  /** One for each guard that it has passed. */
  principals: Principal[] | undefined;
  /** Those that Turnpike's own authenticators gave, whatever the application then made of them. */
  provedLogins: Principal[] | undefined;
  /** For the access log, which runs outside the step that learns it. */
  servedFile: string | undefined;
  /** It is set when `id` is first read. A log line about the request shows it only then. */
  knownId: string | undefined;
  /** Shows an error to the application's hooks, if it has any. */
  askHooks: ((error: unknown, req?: HttpRequest) => Awaitable<Reply | undefined>) | undefined;
  isAborted = false;
  #client: Client | undefined;
  #abortController: AbortController | undefined;
  #onFinish: FinishListener | undefined;
  #streams: Chunks[] | undefined;
  #isFinished = false;

  constructor(method: string, rawPath: string, source: RequestSource) {
    this.source = source;
    this.method = method;
    this.rawPath = rawPath;
  }

  /** For logs. It leaves out the query, which may hold secrets. */
  get label(): string {
    return `${this.method} ${this.rawPath}`;
  }

  get id(): string {
    this.knownId ??= (this.resolveClient && this.client.requestId) ?? `${ID_PREFIX}-${(++idCount).toString(36)}`;
    return this.knownId;
  }

  get userName(): string | undefined {
    return this.principals?.at(-1)?.name;
  }

  get url(): string {
    const query = this.source.rawQuery;
    return query === '' ? this.rawPath : `${this.rawPath}?${query}`;
  }

  get client(): Client {
    const { source } = this;
    this.#client ??= this.resolveClient ? this.resolveClient(source.peer, source.headers) : source.peer;
    return this.#client;
  }

  get readableBody(): RequestBody {
    this.body ??= RequestBody.of();
    return this.body;
  }

  get signal(): AbortSignal {
    this.#abortController ??= new AbortController();
    if (this.isAborted) this.#abortController.abort();
    return this.#abortController.signal;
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

  /** `undefined` if the method or the status allows no body. */
  bodyToSend(reply: Reply): Payload | undefined {
    if (this.method === 'HEAD' || isBodiless(reply.status)) return undefined;
    // RFC 9110 §15.3.6: a 205 has no content, but unlike those it says so with a length.
    return reply.status === 205 ? null : reply.body;
  }

  /** A stream may go unsent: for HEAD, a client that left, or a filter that answers otherwise. It must not leak. */
  releaseAtFinish(stream: Chunks): void {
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
    this.isAborted = true;
    this.body?.fail(new HttpError(400, 'The client left before the request body was complete'));
    this.#abortController?.abort();
  }
}
