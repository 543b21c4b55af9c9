import { andThen } from '../../base/async.js';
import { invalidState } from '../../base/errors.js';
import { debugLog } from '../../base/log.js';
import { tooLarge } from '../../http/body/request-body.js';
import { answerTo, logFailure, replyToError } from '../../http/exchange/error-reply.js';
import { Exchange } from '../../http/exchange/exchange.js';
import { SWITCHING_PROTOCOLS } from '../../http/exchange/upgrade.js';
import { BodySource } from '../../http/response/body-source.js';
import type { Chunks } from '../../http/response/body-stream.js';
import { statusReply } from '../../http/response/respond.js';
import { isStream, Reply, reportedLength, sizeOf } from '../../http/response/response.js';
import { SizedStream } from '../../http/response/sized-stream.js';
import { awakeNow } from '../awake-clock.js';
import { BAD_FRAMING } from '../framing.js';
import type { Traffic, Watched } from '../traffic.js';
import type { FloodGuard } from './flood-guard.js';
import type { NativeRequest, NativeResponse } from './native.js';
import { partsToCopy } from './needs.js';
import { SizedTransfer } from './sized-transfer.js';
import { SocketRequest } from './socket-request.js';
import { type ResponseObserver, type SmallBody, SocketResponse } from './socket-response.js';
import type { Sockets } from './sockets.js';
import { StreamTransfer } from './stream-transfer.js';
import type { Outlet, Transfer } from './transfer.js';
import { Upload, type UploadOwner } from './upload.js';

/** A paused socket reports no room to write, so it is tried this often. */
const PAUSED_PROBE_MS = 20;

/** Takes one exchange from the engine's callback to its end. A throw into the engine would end the process. */
export class Responder implements Outlet, ResponseObserver, UploadOwner, Watched {
  readonly response: SocketResponse;
  readonly floods: FloodGuard;
  readonly #request: SocketRequest;
  readonly #exchange: Exchange;
  readonly #traffic: Traffic;
  #isPending = false;
  #isWatched = false;
  #isAnswered = false;
  #smallBody: SmallBody | undefined;
  #sockets: Sockets | undefined;
  #hasFailed = false;
  #upload: Upload | undefined;
  #transfer: Transfer | undefined;
  #pausedProbes: NodeJS.Timeout | undefined;

  constructor(res: NativeResponse, req: NativeRequest, method: string, traffic: Traffic, floods: FloodGuard) {
    this.response = new SocketResponse(res, this, floods);
    this.floods = floods;
    this.#request = new SocketRequest(this.response, req, traffic.isEncrypted);
    this.#exchange = new Exchange(method, req.getUrl(), this.#request, traffic.service.context);
    this.#traffic = traffic;
  }

  get isEncrypted(): boolean {
    return this.#traffic.isEncrypted;
  }

  /** Runs inside the engine's callback. It is given `sockets` if the request may be a WebSocket handshake. */
  begin(sockets?: Sockets): void {
    this.#sockets = sockets;
    try {
      const framing = this.#request.readFraming(this.#exchange.method);
      if (this.floods.isHoldingLoop()) this.response.close();
      else if (framing === 'invalid') this.#refuseFraming();
      else this.#dispatch(framing);
    } catch (error) {
      this.onFault(error);
    }
    this.#request.expire();
  }

  finish(reply: Reply, body: SmallBody | undefined): void {
    const upload = this.#upload;
    this.#smallBody = body;
    if (upload === undefined) {
      this.response.finish(reply, body, false);
      return;
    }
    const finishNow = (): void => {
      if (upload.isArriving || upload.body.isTooLarge) this.response.closeAfter();
      this.response.finish(reply, body, upload.isArriving || upload.body.isTooLarge);
    };
    if (upload.isArriving) upload.linger(() => this.response.cork(finishNow));
    else finishNow();
  }

  fail(error: unknown): void {
    const outcome = answerTo(error, this.#exchange, this.#hasFailed ? undefined : this.#exchange.request);
    this.#hasFailed = true;
    if (this.response.sentReply) {
      this.response.close();
      return;
    }
    this.#stopTransfer();
    void andThen(outcome, (reply) => {
      this.#isAnswered = false;
      this.#sendLater(reply);
    });
  }

  tick(): void {
    const { sendTimeoutMs } = this.#traffic.service;
    const isOverdue = (): boolean => awakeNow() - (this.#transfer?.blockedSince ?? Infinity) > sendTimeoutMs;
    const wasOverdue = isOverdue();
    this.#transfer?.probe(wasOverdue);
    this.response.keepAlive();
    if (this.#upload?.isTooSlow) this.#giveUp('the client sent its body too slowly');
    // A stream makes its probing write in a promise job.
    else if (wasOverdue)
      setImmediate(() => isOverdue() && this.#giveUp('the client took nothing within the send timeout'));
  }

  onLongUpload(): number {
    this.#watch();
    return this.#traffic.service.minUploadBytesPerSecond;
  }

  onFlowChange(): void {
    clearInterval(this.#pausedProbes);
    if (this.#transfer === undefined || !this.response.isOpen) return;
    // Resuming restores what any socket last waited for. A failed write makes this one wait for room again.
    const probe = (): void => this.#transfer?.probe(true);
    this.#pausedProbes = this.response.isPaused ? setInterval(probe, PAUSED_PROBE_MS) : setTimeout(probe, 0);
  }

  refuseUpload(limit: number): void {
    if (this.#isAnswered) return;
    void andThen(replyToError(tooLarge(limit), this.#exchange), (reply) => {
      if (!this.#isAnswered) this.#sendLater(reply);
      this.#exchange.abort();
    });
  }

  onOver(wasAborted: boolean): void {
    const exchange = this.#exchange;
    if (this.#isPending) this.#traffic.pending--;
    if (this.#isWatched) this.#traffic.unwatch(this);
    this.#stopTransfer();
    if (wasAborted) exchange.abort();
    this.#upload?.detach();
    const { sentReply, sentBytes } = this.response;
    const smallBytes = exchange.isObserved && !wasAborted ? sizeOf(this.#smallBody ?? null) : 0;
    exchange.finish(sentReply, sentBytes + smallBytes);
  }

  onFault(error: unknown): void {
    logFailure(error, this.#exchange, 'could not be answered');
    try {
      this.response.close();
    } catch {
      // The engine had let go of the response already, and `close` has still ended the exchange.
    }
  }

  #dispatch(framing: number | 'chunked'): void {
    if (framing === 'chunked') this.response.makeLast(this.#request.firstHeader('trailer') !== '');
    if (framing !== 0) {
      this.#upload = new Upload(framing, this);
      this.#request.body = this.#upload.body;
      // The engine has answered the lower-case spelling already. Java sends another.
      const expectation = this.#request.firstHeader('expect');
      if (expectation !== '100-continue' && expectation.toLowerCase() === '100-continue') this.response.writeContinue();
    }
    this.#request.isHandshake = this.#sockets !== undefined && framing === 0;
    const outcome = this.#traffic.service.dispatch(this.#exchange);
    if (outcome instanceof Reply) {
      if (framing !== 0) this.#outliveCallback();
      this.#send(outcome);
    } else {
      this.#outliveCallback();
      outcome.then(
        (reply) => this.#sendLater(reply),
        (error: unknown) => this.fail(error),
      );
    }
  }

  #refuseFraming(): void {
    this.response.makeLast(false);
    this.#send(BAD_FRAMING);
  }

  #outliveCallback(): void {
    if (this.#isPending) return;
    this.#isPending = true;
    this.#traffic.pending++;
    this.response.hold();
    this.#request.keep(partsToCopy(this.#exchange));
  }

  #watch(): void {
    this.#isWatched = true;
    this.#traffic.watch(this);
  }

  #giveUp(reason: string): void {
    debugLog.info(`${this.#exchange.label}: ${reason}`);
    this.response.close();
  }

  #sendLater(reply: Reply): void {
    if (this.#isAnswered) return;
    // This may be a promise job inside the callback of another request, where an upgrade would end the process.
    if (reply.status === SWITCHING_PROTOCOLS) setImmediate(() => this.#upgrade(reply));
    else this.response.cork(() => this.#send(reply));
  }

  #upgrade(reply: Reply): void {
    const { upgrade } = this.#exchange;
    const context = upgrade && this.#sockets?.contextOf(upgrade.settings);
    if (upgrade === undefined || context === undefined) {
      logFailure(invalidState('A 101 can answer only the handshake that it was made for'), this.#exchange);
      this.#sendLater(statusReply(500));
      return;
    }
    // The socket's handlers may read the request for as long as it is open.
    if (!this.#isPending) this.#request.keep(partsToCopy(this.#exchange));
    if (this.response.upgrade(reply, upgrade, context)) this.#sockets?.adopt(upgrade);
  }

  #send(reply: Reply): void {
    if (reply.status === SWITCHING_PROTOCOLS) {
      this.#upgrade(reply);
      return;
    }
    const upload = this.#upload;
    const body = this.#exchange.bodyToSend(reply);
    const { isDraining } = this.#traffic;
    this.#isAnswered = true;
    if (isDraining) this.#traffic.lateResponses++;
    if (isDraining || reply.head.asksToClose || upload?.body.isTooLarge) this.response.closeAfter();

    if (body !== undefined && isStream(body)) {
      this.#sendStream(reply, body);
      return;
    }
    upload?.body.release();
    if (body === undefined || body === null) this.finish(reply, body);
    else if (body instanceof BodySource) this.#startReading(new SizedTransfer(this, reply, body));
    else this.#sendBytes(reply, body);
  }

  #sendBytes(reply: Reply, body: string | Uint8Array): void {
    // A client that is still uploading should see the answer now, though the response cannot end before the upload.
    const mostAtOnce = this.#upload?.isArriving ? 1 : this.response.smallBodyBytes;
    // A character takes three bytes at most, which saves measuring a short string.
    if (body.length * (typeof body === 'string' ? 3 : 1) <= mostAtOnce) {
      this.finish(reply, body);
      return;
    }
    const bytes = typeof body === 'string' ? Buffer.from(body) : body;
    if (bytes.length <= mostAtOnce) {
      this.finish(reply, bytes);
      return;
    }
    this.#start(new SizedTransfer(this, reply, bytes));
  }

  #sendStream(reply: Reply, chunks: Chunks): void {
    const length = reportedLength(reply);
    this.#upload?.body.allowDuplex();
    this.#startReading(
      length
        ? new SizedTransfer(this, reply, new SizedStream(chunks, length))
        : new StreamTransfer(this, reply, chunks),
    );
  }

  /** Starts a transfer that may run the application's code later. */
  #startReading(transfer: Transfer): void {
    this.#outliveCallback();
    this.#start(transfer);
  }

  #start(transfer: Transfer): void {
    this.#transfer = transfer;
    transfer.start();
    if (!this.response.isOpen) return;
    this.#outliveCallback();
    // A small body that waits only for the end of its upload, in the same read, needs no timer.
    if (transfer.blockedSince !== undefined || this.#smallBody === undefined) this.#watch();
    if (this.response.isPaused) this.onFlowChange();
  }

  #stopTransfer(): void {
    if (this.#transfer === undefined) return;
    clearInterval(this.#pausedProbes);
    this.#transfer.stop();
    this.#transfer = undefined;
  }
}
