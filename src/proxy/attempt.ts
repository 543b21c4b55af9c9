import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { deferred } from '../base/async.js';
import { codeOf, messageOf } from '../base/errors.js';
import type { RoutedRequest } from '../http/exchange/routed-request.js';
import { isBodiless } from '../http/headers/status.js';
import { HttpError } from '../http/response/http-error.js';
import type { ResponseHead } from '../http/response/response.js';
import { Reply } from '../http/response/response.js';
import { returnedHead } from './headers.js';
import { outlastRefusal } from './refusal.js';
import type { Target } from './target.js';
import { publicLocation } from './target.js';
import type { Upstream } from './upstream.js';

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
    // A refusal on both address families comes as an error with no message.
    const reason = messageOf(cause) || String(codeOf(cause));
    super(`The upstream ${upstream.name} failed: ${reason}`);
    this.stage = stage;
    this.reason = reason;
  }

  /** The log shows the cause of such an error, and the client only its status. */
  get asHttpError(): HttpError {
    return new HttpError(this.stage === 'timed out' ? 504 : 502, undefined, { cause: this });
  }
}

/** A request on its way, which may be to one upstream after another. */
export interface Errand {
  readonly req: RoutedRequest;
  readonly target: Target;
  readonly timeoutMs: number;
  headersFor(upstream: Upstream): string[];
}

/** One try at one upstream. It watches the request until `outcome` is settled, and tells how far it got if it fails. */
export class Attempt {
  readonly #errand: Errand;
  readonly #upstream: Upstream;
  readonly #request: ClientRequest;
  readonly #outcome = deferred<Reply>();
  #stage: Stage = 'connecting';
  #timer: NodeJS.Timeout | undefined;
  #isSettled = false;

  /** @param onConnected Is called once bytes can be sent, so that a failure before that has used up no part of a body. */
  constructor(errand: Errand, upstream: Upstream, request: ClientRequest, onConnected: () => void) {
    this.#errand = errand;
    this.#upstream = upstream;
    this.#request = request;
    const begin = (stage: Stage): void => {
      this.#stage = stage;
      this.#limitTo(errand.timeoutMs, 'timed out');
      onConnected();
    };
    request.on('error', (error) => this.fail(error));
    request.on('socket', (socket) => {
      if (request.reusedSocket) return begin('on an idle connection');
      this.#limitTo(Math.min(MAX_CONNECT_MS, errand.timeoutMs), 'connecting');
      socket.once(upstream.isSecure ? 'secureConnect' : 'connect', () => begin('sent'));
    });
    errand.req.exchange.onAbort(() => {
      this.abandon(errand.req.signal.reason);
      request.destroy();
    });
  }

  get outcome(): Promise<Reply> {
    return this.#outcome.promise;
  }

  /** The time for an answer counts from the last piece of the body. */
  upload(body: Readable): void {
    body.on('error', (error) => {
      this.abandon(error);
      this.#request.destroy();
    });
    outlastRefusal(this.#request.socket as Socket);
    body.pipe(this.#request);
    body.on('data', () => this.#isSettled || this.#timer?.refresh());
  }

  /** Passes the upstream's response on. */
  receive(response: IncomingMessage): void {
    this.#stage = 'sent';
    response.on('error', (error) => this.fail(error));
    const head = this.headOf(response);
    if (head === undefined) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const isEventStream = head.headers.first('content-type').startsWith('text/event-stream');
    const succeedWithStream = (): void => this.succeed(new Reply(head, this.#streamOf(response)));
    if (this.#errand.req.method === 'HEAD' || isBodiless(head.status)) {
      // With a stream for a body, though it is never read, the upstream's `Content-Length` is passed on.
      response.resume();
      succeedWithStream();
    } else if (Number(response.headers['content-length']) <= SMALL_BODY_BYTES) {
      const chunks: Buffer[] = [];
      response.on('data', (chunk: Buffer) => chunks.push(chunk));
      response.on('end', () =>
        this.succeed(new Reply(head, chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks))),
      );
    } else if (isEventStream || response.complete) {
      succeedWithStream();
    } else {
      // The client is sent nothing before the first chunk, so until then another upstream can still take over.
      response.once('readable', succeedWithStream);
    }
  }

  /** The attempt has failed if there is none, as with the status 999. */
  headOf(response: IncomingMessage): ResponseHead | undefined {
    const { req, target } = this.#errand;
    try {
      return returnedHead(response, (location) => publicLocation(location, req, this.#upstream, target));
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  succeed(reply: Reply): void {
    this.#settle();
    this.#outcome.resolve(reply);
  }

  fail(cause: unknown, stage = this.#stage): void {
    if (this.#isSettled) return;
    this.abandon(new UpstreamFailure(this.#upstream, stage, cause));
    this.#request.destroy();
  }

  /** For an error that is not the upstream's. */
  abandon(error: unknown): void {
    this.#settle();
    this.#outcome.reject(error);
  }

  #settle(): void {
    this.#isSettled = true;
    clearTimeout(this.#timer);
  }

  #limitTo(limitMs: number, stage: Stage): void {
    clearTimeout(this.#timer);
    if (!this.#isSettled)
      this.#timer = setTimeout(() => this.fail(`nothing came within ${limitMs} ms`, stage), limitMs);
  }

  /** Unlike a generator, it can be ended while it waits for a silent upstream. */
  #streamOf(response: IncomingMessage): AsyncIterableIterator<Buffer> {
    const chunks = response[Symbol.asyncIterator]();
    const stream: AsyncIterableIterator<Buffer> = {
      next: () =>
        chunks.next().catch((error: unknown) => {
          throw new UpstreamFailure(this.#upstream, 'sent', error).asHttpError;
        }),
      return: async () => {
        if (!response.complete) response.destroy();
        else response.resume();
        return { done: true, value: undefined };
      },
      [Symbol.asyncIterator]: () => stream,
    };
    return stream;
  }
}
