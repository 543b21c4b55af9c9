import type { Awaitable } from '../base/async.js';
import { debugLog, log } from '../base/log.js';
import { BodySource } from '../http/body-source.js';
import { discardChunks } from '../http/body-stream.js';
import type { Exchange } from '../http/exchange.js';
import { replyToError } from '../http/http-error.js';
import { statusReply } from '../http/respond.js';
import { isStream, type Payload, Reply, sizeOf } from '../http/response.js';
import { isBodiless } from '../http/status.js';
import type { NativeRequest, NativeResponse } from './native.js';
import type { SendWatch } from './send-watch.js';
import { SizedTransfer } from './sized-transfer.js';
import { SocketRequest } from './socket-request.js';
import { type StreamOutlet, StreamTransfer } from './stream-transfer.js';
import type { Transfer } from './transfer.js';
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

/** Up to this many bytes, or characters of three bytes each, a body fits the cork buffer and `end` is safe. */
const SMALL_BYTES = 12 * 1024;
const SMALL_CHARACTERS = SMALL_BYTES / 3;
/** Closing on unread bytes resets the connection, and the client may then never see the response. */
const LINGER_MS = 2000;
const BAD_FRAMING = statusReply(400);

function isSmall(body: Payload): body is string | Uint8Array | null {
  if (typeof body === 'string') return body.length <= SMALL_CHARACTERS;
  return body === null || (body instanceof Uint8Array && body.length <= SMALL_BYTES);
}

/** The writing half of an exchange over a socket. Nothing may escape it: a throw into the engine ends the process. */
export class SocketExchange extends SocketRequest implements StreamOutlet {
  readonly #traffic: Traffic;
  #state: 'in callback' | 'held' | 'over' = 'in callback';
  #reply: Reply | undefined;
  #isHeadSent = false;
  #mustClose = false;
  #upload: Upload | undefined;
  #transfer: Transfer | undefined;
  #lingerTimer: NodeJS.Timeout | undefined;

  constructor(res: NativeResponse, req: NativeRequest, method: string, traffic: Traffic) {
    super(res, req, method, traffic.isEncrypted);
    this.#traffic = traffic;
  }

  /** Runs inside the engine's callback. */
  begin(): void {
    try {
      if (this.#acceptBody()) {
        const outcome = this.#traffic.dispatch(this);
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
    this.expire();
  }

  writeHead(): void {
    const { wire } = (this.#reply as Reply).head;
    this.#isHeadSent = true;
    if (this.#traffic.isDraining) this.#traffic.lateResponses++;
    this.res.writeStatus(this.#mustClose || this.#traffic.isDraining ? `${wire}\r\nconnection: close` : wire);
  }

  complete(): void {
    this.#settle(this.#transfer?.sentBytes ?? 0);
  }

  fail(error: unknown): void {
    const reply = replyToError(error, this);
    if (this.#isHeadSent) {
      this.#close();
      return;
    }
    this.#stopTransfer();
    this.#sendLater(reply);
  }

  releaseUpload(): void {
    this.#upload?.body.release();
  }

  #acceptBody(): boolean {
    const framing = this.readFraming();
    if (framing === 0) return true;
    this.#hold();
    if (framing === 'invalid') {
      // Left pending for this read, so that the engine drops the connection rather than run a smuggled request.
      setImmediate(() => this.#corked(() => this.#sendAndClose(BAD_FRAMING)));
      return false;
    }
    this.#upload = new Upload(this.res, framing === 'chunked' ? 0 : framing);
    this.body = this.#upload.body;
    return true;
  }

  /** Lets the exchange outlive the engine's callback. */
  #hold(): void {
    if (this.#state !== 'in callback') return;
    this.#state = 'held';
    this.#traffic.pending++;
    this.snapshot();
    this.res.onAborted(() => {
      this.abort();
      this.complete();
    });
  }

  #sendLater(reply: Reply): void {
    if (this.#state !== 'over') this.#corked(() => this.#send(reply));
    else if (isStream(reply.body)) discardChunks(reply.body);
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
    this.#reply = reply;
    const { body } = reply;
    const sendsBody = this.method !== 'HEAD' && !isBodiless(reply.status);
    if (sendsBody && !isSmall(body)) this.#startTransfer(reply, body);
    else if (this.#upload?.isArriving || this.#upload?.body.isTooLarge) this.#sendEarly(reply, this.#upload, sendsBody);
    else this.#sendAtOnce(reply, sendsBody);
  }

  #sendAtOnce({ status, body }: Reply, sendsBody: boolean): void {
    this.writeHead();
    if (sendsBody) {
      this.res.end((body as string | Uint8Array | null) ?? undefined);
      this.#settle(this.isObserved ? sizeOf(body) : 0);
      return;
    }
    if (isStream(body)) discardChunks(body);
    if (isBodiless(status) || isStream(body)) this.res.endWithoutBody();
    else this.res.endWithoutBody(sizeOf(body));
    this.#settle(0);
  }

  #sendAndClose(reply: Reply): void {
    this.#isHeadSent = true;
    this.#reply = reply;
    this.res.writeStatus(reply.head.wire);
    this.res.end(this.method === 'HEAD' ? undefined : (reply.body as string), true);
    this.#settle(0);
  }

  /**
   * Answers a request whose body is unread or refused. The exchange stays open until the body ends:
   * once it is over, the connection can no longer be closed, and its idle timeout would be lost.
   */
  #sendEarly(reply: Reply, upload: Upload, sendsBody: boolean): void {
    const bytes = sendsBody ? Buffer.from((reply.body as string | Uint8Array | null) ?? '') : Buffer.alloc(0);
    const writeAllButEnd = (): void => {
      this.writeHead();
      // The first call declares the length. The second names a larger one, so the engine does not see the end.
      this.res.tryEnd(bytes.subarray(0, -1), bytes.length);
      this.res.tryEnd(bytes.subarray(-1), bytes.length + 1);
    };
    const finish = (): void => {
      this.#mustClose = upload.isArriving || upload.body.isTooLarge;
      if (!this.#isHeadSent) this.#sendAtOnce(reply, sendsBody);
      else if (this.#mustClose) this.res.close();
      else this.res.tryEnd('', bytes.length);
      this.#settle(bytes.length);
    };

    this.#mustClose = upload.body.isTooLarge;
    upload.body.release();
    if (bytes.length > 1) writeAllButEnd();
    // Closing discards corked bytes, so it waits for a later turn.
    const finishAfter = (delayMs: number): void => {
      clearTimeout(this.#lingerTimer);
      this.#lingerTimer = setTimeout(() => this.#corked(finish), delayMs);
    };
    upload.onEnd = () => (upload.body.isTooLarge ? finishAfter(0) : this.#corked(finish));
    finishAfter(upload.isArriving ? LINGER_MS : 0);
  }

  #startTransfer(reply: Reply, body: Exclude<Payload, null>): void {
    let transfer: Transfer;
    if (isStream(body)) {
      const isEventStream = reply.headers.get('content-type')?.startsWith('text/event-stream') ?? false;
      transfer = new StreamTransfer(this, body, isEventStream);
      this.#upload?.allowDuplex();
    } else {
      transfer = new SizedTransfer(this, typeof body === 'string' ? Buffer.from(body) : (body as Uint8Array));
      this.releaseUpload();
    }
    this.#mustClose = this.#upload?.body.isTooLarge ?? false;
    this.#transfer = transfer;
    // Bytes in memory usually go out in one write, and then need no snapshot.
    if (isStream(body) || body instanceof BodySource) this.#hold();
    transfer.start();
    if (this.#transfer !== transfer) return;
    this.#hold();
    this.#traffic.watch.add(transfer, () => {
      debugLog.info(`${this.method} ${this.rawPath}: the client took nothing within the send timeout`);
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
      clearTimeout(this.#lingerTimer);
    }
    this.#state = 'over';
    this.#stopTransfer();
    this.finish(this.#isHeadSent ? this.#reply : undefined, bodyBytes);
  }

  /** With no last chunk, or short of its length, the response cannot pass for complete. */
  #close(): void {
    if (this.#state === 'over') return;
    this.res.close();
    this.complete();
  }

  #crash(error: unknown): void {
    log.error(`${this.method} ${this.rawPath} could not be answered`, error);
    try {
      this.#close();
    } catch {
      // The engine has let go of the response already.
      this.complete();
    }
  }
}
