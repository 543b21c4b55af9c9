import { inspect } from 'node:util';
import { deferred } from '../base/async.js';
import { messageOf } from '../base/errors.js';
import type { RoutedRequest } from '../http/exchange/routed-request.js';
import type { HeaderList } from '../http/headers/headers.js';
import { isBodiless } from '../http/headers/status.js';
import { HttpError } from '../http/response/http-error.js';
import type { ResponseHead } from '../http/response/response.js';
import { Reply } from '../http/response/response.js';
import type { CallListener, Flow } from './client/call.js';
import { returnedHead } from './headers.js';
import type { Target } from './target.js';
import { publicLocation } from './target.js';
import type { Upstream } from './upstream.js';
import { UpstreamBody } from './upstream-body.js';

const MAX_CONNECT_MS = 5000;
/** A body of up to this size is held whole, in either direction. Then it can be sent again, and goes out in one write. */
export const SMALL_BODY_BYTES = 64 * 1024;

/** How far a request had got when its upstream failed. */
type Stage = 'connecting' | 'on an idle connection' | 'sent' | 'timed out';

export class UpstreamFailure extends Error {
  override readonly name = 'UpstreamFailure';
  readonly stage: Stage;
  readonly reason: string;

  constructor(upstream: Upstream, stage: Stage, cause: unknown) {
    const reason = messageOf(cause);
    super(`The upstream ${upstream.name} failed: ${reason}`);
    this.stage = stage;
    this.reason = reason;
  }

  /** The client gets only the status. The log gets one line, since a stack would show nothing but the proxy's own code. */
  get asHttpError(): HttpError {
    const error = new HttpError(this.stage === 'timed out' ? 504 : 502, undefined, { cause: this });
    return Object.defineProperty(error, inspect.custom, { value: () => this.message });
  }
}

/** A request on its way, which may be to one upstream after another. */
export interface Errand {
  readonly req: RoutedRequest;
  readonly target: Target;
  readonly timeoutMs: number;
  headersFor(upstream: Upstream): string[];
}

/** One try at one upstream. It turns what comes back into `outcome`, and tells how far the request got if it fails. */
export class Attempt implements CallListener {
  readonly #errand: Errand;
  readonly #upstream: Upstream;
  readonly #outcome = deferred<Reply>();
  #flow: Flow | undefined;
  #onOver: (() => void) | undefined;
  #stage: Stage = 'connecting';
  #timer: NodeJS.Timeout | undefined;
  #isSettled = false;
  #head: ResponseHead | undefined;
  /** A small body is gathered, and any other is streamed. */
  #body: Buffer[] | UpstreamBody = [];

  constructor(errand: Errand, upstream: Upstream) {
    this.#errand = errand;
    this.#upstream = upstream;
  }

  get outcome(): Promise<Reply> {
    return this.#outcome.promise;
  }

  /** @param onOver Is called once, when the upstream has nothing more to do for this request. */
  watch(flow: Flow, onOver?: () => void): void {
    const { req, timeoutMs } = this.#errand;
    this.#flow = flow;
    this.#onOver = onOver;
    if (this.#stage === 'connecting') this.#limitTo(Math.min(MAX_CONNECT_MS, timeoutMs), 'connecting');
    req.exchange.onAbort(() => this.abandon(req.signal.reason));
  }

  onConnected(isReused: boolean): void {
    this.#stage = isReused ? 'on an idle connection' : 'sent';
    this.#limitTo(this.#errand.timeoutMs, 'timed out');
  }

  /** The time for an answer counts from the last piece of the body. */
  onUploadProgress(): void {
    this.#timer?.refresh();
  }

  onHead(status: number, headers: HeaderList): void {
    this.#stage = 'sent';
    this.#stopTimer();
    this.#head = this.headOf(status, headers);
    // A response with no body gets an empty stream too, since then its `Content-Length` is passed on.
    const hasBody = this.#errand.req.method !== 'HEAD' && !isBodiless(status);
    if (hasBody && Number(headers.get('content-length') ?? Infinity) <= SMALL_BODY_BYTES) return;
    this.#body = new UpstreamBody({
      pause: () => this.#flow?.pause(),
      resume: () => this.#flow?.resume(),
      destroy: () => this.#letGo()?.destroy(),
    });
    // Any other head waits for its first chunk, so until then another upstream can still take over.
    if (headers.first('content-type').startsWith('text/event-stream')) this.#answer();
  }

  onData(chunk: Buffer): void {
    const body = this.#body;
    if (Array.isArray(body)) return void body.push(Buffer.from(chunk));
    body.push(chunk);
    this.#answer();
  }

  onEnd(): void {
    if (!Array.isArray(this.#body)) this.#body.end();
    this.#answer();
    this.#letGo();
  }

  onFailure(cause: unknown, stage = this.#stage): void {
    const failure = new UpstreamFailure(this.#upstream, stage, cause);
    this.abandon(this.#isSettled ? failure.asHttpError : failure);
  }

  /** The head as the client is to get it. The attempt has failed if there is none, as with the status 999. */
  headOf(status: number, headers: HeaderList): ResponseHead | undefined {
    const { req, target } = this.#errand;
    try {
      return returnedHead(status, headers, (location) => publicLocation(location, req, this.#upstream, target));
    } catch (error) {
      this.onFailure(error);
      return undefined;
    }
  }

  succeed(reply: Reply): void {
    this.#isSettled = true;
    this.#stopTimer();
    this.#outcome.resolve(reply);
  }

  /** Ends the attempt with this error, which may be the client's doing. A response that has begun is cut. */
  abandon(error: unknown): void {
    this.#isSettled = true;
    this.#stopTimer();
    this.#outcome.reject(error);
    if (!Array.isArray(this.#body)) this.#body.fail(error);
    this.#letGo()?.destroy();
  }

  #answer(): void {
    if (this.#isSettled || this.#head === undefined) return;
    const body = this.#body;
    const payload = Array.isArray(body) ? (body.length === 1 && body[0]) || Buffer.concat(body) : body;
    this.succeed(new Reply(this.#head, payload));
  }

  #letGo(): Flow | undefined {
    const flow = this.#flow;
    this.#onOver?.();
    this.#flow = this.#onOver = undefined;
    return flow;
  }

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #limitTo(limitMs: number, stage: Stage): void {
    clearTimeout(this.#timer);
    if (!this.#isSettled)
      this.#timer = setTimeout(() => this.onFailure(`nothing came within ${limitMs} ms`, stage), limitMs);
  }
}
