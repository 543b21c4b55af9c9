import { andThen, ignore } from '../../base/async.js';
import { invalidState } from '../../base/errors.js';
import { debugLog } from '../../base/log.js';
import { tooLarge } from '../../http/body/request-body.js';
import { answerTo, logFailure, replyToError } from '../../http/exchange/error-reply.js';
import type { Exchange } from '../../http/exchange/exchange.js';
import { SWITCHING_PROTOCOLS } from '../../http/exchange/upgrade.js';
import {
  isStream,
  type Payload,
  Reply,
  reportedLength,
  SILENT_START_MS,
  sendsHeadEarly,
} from '../../http/response/response.js';
import { SizedStream } from '../../http/response/sized-stream.js';
import { awakeNow } from '../awake-clock.js';
import { BAD_FRAMING } from '../framing.js';
import type { Traffic, Watched } from '../traffic.js';
import type { Channel } from './channel.js';
import { PIECE_BYTES, writePieces } from './pieces.js';
import { Upload } from './upload.js';

/** Takes one exchange from its request to its end, over either version of HTTP. */
export class Responder implements Watched {
  readonly #channel: Channel;
  readonly #exchange: Exchange;
  readonly #traffic: Traffic;
  #hasFailed = false;
  #upload: Upload | undefined;
  #reply: Reply | undefined;
  #isHeadSent = false;
  #isOver = false;
  #sentBytes = 0;
  #blockedSince: number | undefined;
  #onWritten: (isTaken: boolean) => void = ignore;
  #interrupt: () => void = ignore;
  #silenceTimer: NodeJS.Timeout | undefined;

  constructor(channel: Channel, traffic: Traffic) {
    this.#channel = channel;
    this.#exchange = channel.request.exchange;
    this.#traffic = traffic;
    traffic.pending++;
  }

  begin(): void {
    const { framing, request } = this.#channel;
    if (this.#isOver) return;
    if (framing === 'invalid') {
      this.#send(BAD_FRAMING);
      return;
    }
    if (framing !== 0) this.#acceptBody();
    request.isHandshake = this.#channel.upgrade !== undefined;
    const outcome = this.#traffic.service.dispatch(this.#exchange);
    if (outcome instanceof Reply) {
      request.isExpired = framing === 0 && !isStream(outcome.body) && outcome.status !== SWITCHING_PROTOCOLS;
      this.#send(outcome);
    } else {
      outcome.then(
        (reply) => this.#send(reply),
        (error: unknown) => this.#fail(error),
      );
    }
  }

  /** The client has left. */
  abort(): void {
    this.#finish(true);
  }

  tick(): void {
    if (this.#upload?.isTooSlow) this.#giveUp('the client sent its body too slowly');
    if (awakeNow() - (this.#blockedSince ?? Infinity) > this.#traffic.service.sendTimeoutMs) {
      this.#giveUp('the client took nothing within the send timeout');
    }
  }

  #acceptBody(): void {
    const upload: Upload = new Upload(this.#channel, this.#traffic.service.minUploadBytesPerSecond, () => {
      if (this.#reply !== undefined) return;
      void andThen(replyToError(tooLarge(upload.body.limit), this.#exchange), (reply) => {
        this.#send(reply);
        this.#exchange.abort();
      });
    });
    this.#upload = upload;
    this.#channel.request.body = upload.body;
    this.#traffic.watch(this);
  }

  #send(reply: Reply): void {
    if (this.#isOver || this.#reply !== undefined) return;
    if (reply.status === SWITCHING_PROTOCOLS) {
      this.#upgrade(reply);
      return;
    }
    const body = this.#exchange.bodyToSend(reply);
    const upload = this.#upload;
    this.#reply = reply;
    if (this.#traffic.isDraining) this.#traffic.lateResponses++;
    if (body && isStream(body)) {
      upload?.body.allowDuplex();
      // The stream may read the request's body after its head has gone out, when it would be too late to ask.
      if (reply.status < 300) upload?.want();
    } else {
      upload?.body.release();
    }
    try {
      const isInMemory = !body || typeof body === 'string' || body instanceof Uint8Array;
      if (isInMemory && (body?.length ?? 0) <= PIECE_BYTES && !upload?.isArriving) this.#end(reply, body ?? undefined);
      else this.#channel.whenFirst(() => void this.#sendInPieces(reply, body).catch((error) => this.#fail(error)));
    } catch (error) {
      this.#onFault(error);
    }
    this.#channel.onAnswered(reply);
  }

  #upgrade(reply: Reply): void {
    const { upgrade } = this.#exchange;
    if (upgrade === undefined) {
      this.#fail(invalidState('A 101 can answer only the handshake that it was made for'));
      return;
    }
    this.#reply = reply;
    this.#isHeadSent = this.#channel.upgrade?.(reply, upgrade) === true;
    this.#finish(!this.#isHeadSent);
  }

  async #sendInPieces(reply: Reply, body: Payload | undefined): Promise<void> {
    if (this.#isOver) return;
    this.#traffic.watch(this);
    if (body) {
      const length = isStream(body) ? reportedLength(reply) : undefined;
      if (sendsHeadEarly(reply))
        this.#silenceTimer = setTimeout(() => this.#guard(() => this.#flushHead(reply)), SILENT_START_MS);
      await writePieces(
        length && isStream(body) ? new SizedStream(body, length) : body,
        (bytes) => this.#write(reply, bytes),
        (interrupt) => {
          this.#interrupt = interrupt;
        },
      );
    }
    if (this.#isOver) return;
    if (!this.#upload?.isArriving) return this.#end(reply, undefined);
    // The client should see the answer now, though the response cannot end before the upload.
    this.#flushHead(reply);
    this.#upload.linger(() => this.#guard(() => this.#end(reply, undefined)));
  }

  #writeHead(reply: Reply): number | undefined {
    if (this.#isHeadSent) return undefined;
    const body = this.#exchange.bodyToSend(reply);
    const stated = body === null ? 0 : reportedLength(reply);
    // A stream that claims to be empty is not believed.
    const length = stated === 0 && body && isStream(body) ? undefined : stated;
    const closes = this.#traffic.isDraining || reply.head.asksToClose || this.#upload?.body.isTooLarge === true;
    clearTimeout(this.#silenceTimer);
    this.#isHeadSent = true;
    this.#channel.writeHead(reply, length, closes);
    return length;
  }

  #flushHead(reply: Reply): void {
    if (this.#isHeadSent) return;
    this.#writeHead(reply);
    this.#channel.flushHead();
  }

  #write(reply: Reply, bytes: Uint8Array): Promise<boolean> {
    return new Promise((resolve) => {
      if (this.#isOver) return resolve(false);
      this.#writeHead(reply);
      this.#onWritten = resolve;
      this.#blockedSince = awakeNow();
      this.#channel.write(bytes, () => {
        this.#blockedSince = undefined;
        this.#sentBytes += bytes.length;
        resolve(!this.#isOver);
      });
    });
  }

  #end(reply: Reply, body: string | Uint8Array | undefined): void {
    const length = this.#writeHead(reply);
    this.#channel.end(body, () => {
      if (body !== undefined) this.#sentBytes = length ?? 0;
      this.#finish(false);
    });
    if (this.#isOver) return;
    this.#traffic.watch(this);
    this.#channel.whenFirst(() => {
      this.#blockedSince = awakeNow();
    });
  }

  #fail(error: unknown): void {
    if (this.#isOver) return;
    const outcome = answerTo(error, this.#exchange, this.#hasFailed ? undefined : this.#exchange.request);
    this.#hasFailed = true;
    if (this.#isHeadSent) {
      this.#cut();
      return;
    }
    clearTimeout(this.#silenceTimer);
    this.#interrupt();
    void andThen(outcome, (reply) => {
      this.#reply = undefined;
      this.#send(reply);
    });
  }

  /** For a write from a timer or an event, where a throw would end the process. */
  #guard(write: () => void): void {
    try {
      write();
    } catch (error) {
      this.#onFault(error);
    }
  }

  #onFault(error: unknown): void {
    logFailure(error, this.#exchange, 'could not be answered');
    this.#cut();
  }

  #giveUp(reason: string): void {
    debugLog.info(`${this.#exchange.label}: ${reason}`);
    this.#cut();
  }

  #cut(): void {
    this.#channel.cut();
    this.#finish(true);
  }

  #finish(wasAborted: boolean): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#traffic.pending--;
    this.#traffic.unwatch(this);
    clearTimeout(this.#silenceTimer);
    this.#interrupt();
    this.#onWritten(false);
    if (wasAborted) this.#exchange.abort();
    this.#upload?.detach();
    this.#channel.release(this.#upload?.isArriving === true);
    this.#exchange.finish(this.#isHeadSent ? this.#reply : undefined, this.#sentBytes);
  }
}
