import { type Awaitable, andThen } from '../base/async.js';
import { invalidState } from '../base/errors.js';
import { debugLog } from '../base/log.js';
import { tooLarge } from '../http/body/request-body.js';
import { answerTo, logFailure, replyToError } from '../http/exchange/error-reply.js';
import type { Exchange } from '../http/exchange/exchange.js';
import { isInMemory, isStream, type Payload, Reply } from '../http/response/response.js';
import { SWITCHING_PROTOCOLS, type Upgrade } from '../http/websocket/upgrade.js';
import { awakeNow } from './awake-clock.js';
import type { Traffic, Watched } from './traffic.js';
import type { Upload, UploadOwner } from './upload.js';

/** How the bytes of one exchange come and go. Each engine has its own, and decides nothing else. */
export interface Channel {
  readonly exchange: Exchange;
  /** There is none unless the request's body comes apart from its head. */
  readonly upload: Upload | undefined;
  /** The response whose head has gone out, if one has. */
  readonly sentReply: Reply | undefined;
  readonly sentBytes: number;
  /** When the client last took bytes, by `awakeNow`, while the response waits for it. */
  readonly blockedSince: number | undefined;
  /** The request must stay readable. Otherwise its headers, query and address expire when `begin` returns. */
  keepRequest(): void;
  /** @param body Is `undefined` where the method or the status allows none. */
  send(reply: Reply, body: Payload | undefined): void;
  /** Sends the 101, and turns the connection into a WebSocket. */
  upgrade(reply: Reply, upgrade: Upgrade): void;
  /** Is called at each tick while the exchange is watched. */
  probe?(isOverdue: boolean): void;
  /** Lets go of the body that is being sent. */
  stopSending(): void;
  /** Ends the exchange in such a way that an unfinished response cannot pass for whole. */
  cut(): void;
}

/**
 * The life of one exchange, on either engine. `begin` dispatches it, its one reply goes to the channel, and the channel
 * calls `finish`. In between, a body may outgrow its limit, a client may be too slow, and a response may fail.
 */
export class Responder implements Watched, UploadOwner {
  readonly #channel: Channel;
  readonly #traffic: Traffic;
  #isPending = false;
  #isWatched = false;
  #isAnswered = false;
  #hasFailed = false;
  #isOver = false;

  constructor(channel: Channel, traffic: Traffic) {
    this.#channel = channel;
    this.#traffic = traffic;
  }

  get isOver(): boolean {
    return this.#isOver;
  }

  get minUploadBytesPerSecond(): number {
    return this.#traffic.service.minUploadBytesPerSecond;
  }

  /** @param ownReply The engine's answer to a request that the application should not see. */
  begin(ownReply?: Reply): void {
    const { exchange } = this.#channel;
    // The caller's async context may be an earlier request's: `enterWith` changes that of a whole socket or thread, and
    // a pipelined request begins where the one before it ended. Node cannot tell whether any storage is in use, so
    // every request gets a context of its own. That takes about 0.3 µs on uWebSockets.js.
    this.#traffic.asyncContext.runInAsyncScope(exchange.keepContext, exchange);
    if (ownReply) this.#follow(ownReply);
    else exchange.inContext(this.#dispatch, this);
  }

  /** Whether the connection ends with this reply. The rest of a body that is too large is not worth reading. */
  closesAfter(reply: Reply): boolean {
    return (
      this.#traffic.isDraining || reply.head.asksToClose || this.#channel.exchange.source.body?.isTooLarge === true
    );
  }

  /** The exchange now waits for its client, and so can time out. */
  watch(): void {
    if (this.#isOver) return;
    this.#isWatched = true;
    this.#traffic.watch(this);
  }

  tick(): void {
    const wasOverdue = this.#isOverdue();
    this.#channel.probe?.(wasOverdue);
    if (this.#channel.upload?.isTooSlow) this.#giveUp('the client sent its body too slowly');
    // A stream makes its probing write in a promise job, which gets its chance first.
    else if (wasOverdue)
      setImmediate(() => this.#isOverdue() && this.#giveUp('the client took nothing within the send timeout'));
  }

  refuseOversize(limit: number): void {
    if (this.#isAnswered) return;
    const { exchange } = this.#channel;
    const outcome = exchange.inContext(() => replyToError(tooLarge(limit), exchange));
    void andThen(outcome, (reply) => this.overrule(reply));
  }

  /** Answers in place of a handler that is still at work, and aborts its signal. */
  overrule(reply: Reply): void {
    if (this.#isAnswered) return;
    const { exchange } = this.#channel;
    this.#send(reply);
    exchange.inContext(exchange.abort, exchange);
  }

  /** The reply's body cannot be produced. The answer is a 500 if its head is still unsent, or else a cut connection. */
  fail(error: unknown): void {
    if (this.#isOver) return;
    const { exchange, sentReply } = this.#channel;
    // The answer of an error hook may fail too, so the hooks are asked only once.
    const outcome = exchange.inContext(() => answerTo(error, exchange, this.#hasFailed ? undefined : exchange.request));
    this.#hasFailed = true;
    if (sentReply) {
      // The span ends with the cut, which does not wait for the hooks.
      exchange.trace?.recordError(error);
      this.#channel.cut();
      return;
    }
    this.#channel.stopSending();
    void andThen(outcome, (reply) => {
      this.#isAnswered = false;
      this.#send(reply);
    });
  }

  /** The engine itself has thrown, where nothing else would catch it and the process would end. */
  onFault(error: unknown): void {
    logFailure(error, this.#channel.exchange, 'could not be answered');
    this.#channel.cut();
  }

  /** The response is whole, or the client has left or been cut off. */
  finish(wasAborted: boolean): void {
    if (this.#isOver) return;
    this.#isOver = true;
    if (this.#isPending) this.#traffic.pending--;
    if (this.#isWatched) this.#traffic.unwatch(this);
    const { exchange } = this.#channel;
    // These are the ends at which the application's code runs: a listener of its signal, or a stream's clean-up.
    if (wasAborted || exchange.hasStream) exchange.inContext(this.#release.bind(this, wasAborted));
    else this.#release(false);
  }

  #dispatch(): void {
    this.#follow(this.#traffic.service.dispatch(this.#channel.exchange));
  }

  #follow(outcome: Awaitable<Reply>): void {
    const channel = this.#channel;
    if (outcome instanceof Reply) {
      // The application's code may run again: to read a body, to produce one, or for a WebSocket.
      const goesOn =
        channel.exchange.source.body || !isInMemory(outcome.body) || outcome.status === SWITCHING_PROTOCOLS;
      if (goesOn) channel.keepRequest();
      this.#send(outcome);
      if (this.#isOver) return;
    } else {
      channel.keepRequest();
      outcome.then(
        (reply) => this.#send(reply),
        (error: unknown) => this.fail(error),
      );
    }
    this.#isPending = true;
    this.#traffic.pending++;
  }

  #release(wasAborted: boolean): void {
    const channel = this.#channel;
    const { exchange } = channel;
    channel.stopSending();
    if (wasAborted) exchange.abort();
    channel.upload?.detach();
    exchange.finish(channel.sentReply, exchange.isObserved ? channel.sentBytes : 0);
  }

  #send(reply: Reply): void {
    if (this.#isAnswered || this.#isOver) return;
    this.#isAnswered = true;
    try {
      if (reply.status === SWITCHING_PROTOCOLS) this.#upgrade(reply);
      else this.#respond(reply);
    } catch (error) {
      this.onFault(error);
    }
  }

  #upgrade(reply: Reply): void {
    const { upgrade } = this.#channel.exchange;
    if (upgrade) this.#channel.upgrade(reply, upgrade);
    else this.fail(invalidState('A 101 can answer only the handshake that it was made for'));
  }

  #respond(reply: Reply): void {
    const { exchange, upload } = this.#channel;
    const body = exchange.bodyToSend(reply);
    if (this.#traffic.isDraining) this.#traffic.lateResponses++;
    if (upload && body && isStream(body)) {
      upload.body.allowDuplex();
      // The stream may read the request's body after its head has gone out, when it is too late for a `100 Continue`.
      if (reply.status < 300) upload.want();
    } else {
      upload?.body.release();
    }
    if (isInMemory(body)) this.#channel.send(reply, body);
    else exchange.inContext(this.#channel.send.bind(this.#channel, reply, body));
  }

  #isOverdue(): boolean {
    return awakeNow() - (this.#channel.blockedSince ?? Infinity) > this.#traffic.service.sendTimeoutMs;
  }

  #giveUp(reason: string): void {
    if (this.#isOver) return;
    debugLog.info(`${this.#channel.exchange.label}: ${reason}`);
    this.#channel.cut();
  }
}
