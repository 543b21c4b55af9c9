import type { Awaitable } from '../base/async.js';
import { debugLog, log } from '../base/log.js';
import { BodySource } from '../http/body-source.js';
import type { Chunks } from '../http/body-stream.js';
import { Exchange } from '../http/exchange.js';
import { replyToError } from '../http/http-error.js';
import { tooLarge } from '../http/request-body.js';
import { statusReply } from '../http/respond.js';
import { isStream, Reply, reportedLength, sizeOf } from '../http/response.js';
import { SizedStream } from '../http/sized-stream.js';
import type { NativeRequest, NativeResponse } from './native.js';
import type { SendWatch } from './send-watch.js';
import { SizedTransfer } from './sized-transfer.js';
import { isSmall, type SmallBody, writeSmall, writeSmallAndClose } from './small-reply.js';
import { SocketRequest } from './socket-request.js';
import { StreamTransfer } from './stream-transfer.js';
import type { Outlet, Transfer } from './transfer.js';
import { Upload } from './upload.js';

export type Dispatch = (exchange: Exchange) => Awaitable<Reply>;

/** What the exchanges of one listener share. */
export interface Traffic {
  readonly dispatch: Dispatch;
  readonly isEncrypted: boolean;
  readonly watch: SendWatch;
  isDraining: boolean;
  /** Exchanges that have outlived the engine's callback. */
  pending: number;
  /** Counts responses begun while draining. */
  lateResponses: number;
}

const BAD_FRAMING = statusReply(400, { connection: 'close' });

/** The writing half of an exchange over a socket. Nothing may escape it: a throw into the engine ends the process. */
export class Responder implements Outlet {
  readonly res: NativeResponse;
  readonly #request: SocketRequest;
  readonly #exchange: Exchange;
  readonly #traffic: Traffic;
  #state: 'in callback' | 'held' | 'over' = 'in callback';
  #reply: Reply | undefined;
  #isHeadSent = false;
  #mustClose = false;
  #upload: Upload | undefined;
  #transfer: Transfer | undefined;

  constructor(res: NativeResponse, req: NativeRequest, method: string, traffic: Traffic) {
    this.res = res;
    this.#request = new SocketRequest(res, req, traffic.isEncrypted);
    this.#exchange = new Exchange(method, req.getUrl(), this.#request);
    this.#traffic = traffic;
  }

  get isEncrypted(): boolean {
    return this.#traffic.isEncrypted;
  }

  /** Runs inside the engine's callback. */
  begin(): void {
    try {
      if (this.#acceptBody()) {
        const outcome = this.#traffic.dispatch(this.#exchange);
        if (outcome instanceof Reply) {
          this.#send(outcome);
        } else {
          this.#hold();
          outcome.then(
            (reply) => this.#sendLater(reply),
            (error: unknown) => this.fail(error),
          );
        }
      }
    } catch (error) {
      this.#crash(error);
    }
    this.#request.expire();
  }

  writeHead(): void {
    const { wire } = (this.#reply as Reply).head;
    this.#isHeadSent = true;
    this.res.writeStatus(this.#mustClose ? `${wire}\r\nconnection: close` : wire);
  }

  complete(): void {
    this.#settle(this.#transfer?.sentBytes ?? 0);
  }

  completeHeldOpen(): void {
    this.#hold();
    this.afterUpload(() => {
      if (this.#mustClose) {
        this.#closeNextTurn();
      } else {
        // With no data the engine takes the response as done, and starts the idle timeout.
        this.res.tryEnd('', this.#transfer?.sentBytes);
        this.complete();
      }
    });
  }

  fail(error: unknown): void {
    const reply = replyToError(error, this.#exchange);
    if (this.#isHeadSent) {
      this.#close();
      return;
    }
    this.#stopTransfer();
    this.#reply = undefined;
    this.#sendLater(reply);
  }

  afterUpload(next: () => void): void {
    const upload = this.#upload;
    const proceed = (): void => {
      this.#mustClose ||= upload !== undefined && (upload.isArriving || upload.body.isTooLarge);
      this.#corked(next);
    };
    if (upload?.isArriving) upload.linger(proceed);
    else proceed();
  }

  #acceptBody(): boolean {
    const framing = this.#request.readFraming(this.#exchange.method);
    if (framing === 0) return true;
    this.#hold();
    if (framing === 'invalid') {
      // Left pending for this read, so that the engine drops the connection rather than run a smuggled request.
      setImmediate(() => this.#sendLater(BAD_FRAMING));
      return false;
    }
    this.#upload = new Upload(this.res, framing, this);
    this.#exchange.body = this.#upload.body;
    return true;
  }

  /** The body is over its limit, and the handler has not noticed: it may be waiting on a pipe that never ends. */
  refuseUpload(limit: number): void {
    if (this.#reply !== undefined) return;
    this.#sendLater(replyToError(tooLarge(limit), this.#exchange));
    this.#exchange.abort();
  }

  /** Lets the exchange outlive the engine's callback. */
  #hold(): void {
    if (this.#state !== 'in callback') return;
    this.#state = 'held';
    this.#traffic.pending++;
    this.#request.snapshot();
    this.res.onAborted(() => {
      this.#exchange.abort();
      this.complete();
    });
  }

  #sendLater(reply: Reply): void {
    if (this.#reply === undefined) this.#corked(() => this.#send(reply));
  }

  #corked(write: () => void): void {
    if (this.#state === 'over') return;
    this.res.cork(() => {
      try {
        write();
      } catch (error) {
        this.#crash(error);
      }
    });
  }

  #send(reply: Reply): void {
    const upload = this.#upload;
    const body = this.#exchange.bodyToSend(reply);
    this.#reply = reply;
    if (this.#traffic.isDraining) this.#traffic.lateResponses++;
    this.#mustClose = this.#traffic.isDraining || reply.head.asksToClose || upload?.body.isTooLarge === true;

    if (body !== undefined && isStream(body)) {
      this.#sendStream(reply, body);
      return;
    }
    upload?.body.release();
    if (body !== undefined && !isSmall(body)) this.#sendSized(body as string | Uint8Array | BodySource);
    else if (!upload?.isArriving) this.#sendSmall(reply, body);
    else if (body && sizeOf(body) > 1) this.#sendSized(body);
    else this.afterUpload(() => this.#sendSmall(reply, body));
  }

  #sendSmall(reply: Reply, body: SmallBody | undefined): void {
    const bodyBytes = body && this.#exchange.isObserved ? sizeOf(body) : 0;
    this.#isHeadSent = true;
    if (this.#mustClose) {
      // Should the engine lose this write, it insists on finding an abort listener.
      this.#hold();
      if (writeSmallAndClose(this.res, reply, body)) this.#settle(bodyBytes);
      else this.#closeNextTurn();
    } else if (writeSmall(this.res, reply, body)) {
      this.#settle(bodyBytes);
    } else {
      this.#close();
    }
  }

  /**
   * Once the engine sees the end of a response, the connection can no longer be closed, and the end
   * of a request body that comes later would clear its idle timeout. In both cases it is held open.
   */
  #sendSized(body: string | Uint8Array | BodySource): void {
    const holdsOpen = this.#mustClose || this.#upload?.isArriving === true;
    // Bytes in memory usually go out in one write, and then need no snapshot.
    if (body instanceof BodySource) this.#hold();
    this.#start(new SizedTransfer(this, typeof body === 'string' ? Buffer.from(body) : body, holdsOpen));
  }

  #sendStream(reply: Reply, chunks: Chunks): void {
    this.#hold();
    this.#upload?.allowDuplex();
    const length = reportedLength(reply);
    if (length) {
      this.#sendSized(new SizedStream(chunks, length));
      return;
    }
    const isEventStream = reply.headers.get('content-type')?.startsWith('text/event-stream') ?? false;
    this.#start(new StreamTransfer(this, chunks, isEventStream && !reply.headers.has('content-encoding')));
  }

  #start(transfer: Transfer): void {
    this.#transfer = transfer;
    transfer.start();
    if (this.#transfer !== transfer) return;
    this.#hold();
    this.#traffic.watch.add(transfer, () => {
      debugLog.info(`${this.#exchange.label}: the client took nothing within the send timeout`);
      this.#close();
    });
  }

  #stopTransfer(): void {
    if (this.#transfer === undefined) return;
    this.#traffic.watch.remove(this.#transfer);
    this.#transfer.stop();
    this.#transfer = undefined;
  }

  #settle(bodyBytes: number): void {
    if (this.#state === 'over') return;
    if (this.#state === 'held') {
      this.#traffic.pending--;
      this.#upload?.detach();
    }
    this.#state = 'over';
    this.#stopTransfer();
    this.#exchange.finish(this.#isHeadSent ? this.#reply : undefined, bodyBytes);
  }

  /** Closing now would discard what is corked. The response is complete, so this is no abort. */
  #closeNextTurn(): void {
    this.res.onAborted(() => this.complete());
    setImmediate(() => this.#close());
  }

  /** With no last chunk, or short of its length, an unfinished response cannot pass for complete. */
  #close(): void {
    if (this.#state === 'over') return;
    this.res.close();
    this.complete();
  }

  #crash(error: unknown): void {
    log.error(`${this.#exchange.label} could not be answered`, error);
    try {
      this.#close();
    } catch {
      // The engine has let go of the response already.
      this.complete();
    }
  }
}
