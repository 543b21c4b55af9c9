import { log } from '../base/log.js';
import type { HeaderList, HttpHeaders } from './headers.js';
import { HttpError } from './http-error.js';
import { RequestBody } from './request-body.js';
import type { Reply } from './response.js';

/** Told what really went out: the response, and how much of its body. No response if the client left first. */
export type FinishListener = (reply: Reply | undefined, bodyBytes: number) => void;

/** What logs and metrics show for a client that left before any response, as in nginx. */
export const CLIENT_LEFT_STATUS = 499;

export interface Client {
  readonly address: string;
  readonly secure: boolean;
}

/** Finds the real client behind a proxy. */
export type ClientResolver = (peer: Client, headers: HttpHeaders) => Client;

/** One request and its response, however they travel. Every adapted copy of a request shares it. */
export abstract class Exchange {
  readonly method: string;
  readonly rawPath: string;
  /** The normalised path that routing saw. */
  routingKey = '/';
  /** Absent if the request declares none. */
  body: RequestBody | undefined;
  resolveClient: ClientResolver | undefined;
  /** For the access log, which runs outside the steps that learn these. */
  userName: string | undefined;
  servedFile: string | undefined;
  isAborted = false;
  #client: Client | undefined;
  #abortController: AbortController | undefined;
  #onFinish: FinishListener | undefined;

  constructor(method: string, rawPath: string) {
    this.method = method;
    this.rawPath = rawPath;
  }

  abstract get rawQuery(): string;
  abstract get peer(): Client;
  abstract get headers(): HttpHeaders;
  abstract get headerList(): HeaderList;
  /** The first line of a header, or an empty string. Unlike a joined value, it needs no copy of all headers. */
  abstract firstHeader(lowerCaseName: string): string;

  get url(): string {
    const query = this.rawQuery;
    return query === '' ? this.rawPath : `${this.rawPath}?${query}`;
  }

  get client(): Client {
    this.#client ??= this.resolveClient ? this.resolveClient(this.peer, this.headers) : this.peer;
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

  finish(reply: Reply | undefined, bodyBytes: number): void {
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
