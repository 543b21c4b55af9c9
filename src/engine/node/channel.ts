import { afterBatch, isInBatch } from '../../base/batch.js';
import { Exchange } from '../../http/exchange/exchange.js';
import type { Payload } from '../../http/response/response.js';
import {
  isInMemory,
  isStream,
  type Reply,
  reportedLength,
  SILENT_START_MS,
  sendsHeadEarly,
} from '../../http/response/response.js';
import { SizedStream } from '../../http/response/sized-stream.js';
import type { Upgrade } from '../../http/websocket/upgrade.js';
import { awakeNow } from '../awake-clock.js';
import { type Channel, Responder } from '../responder.js';
import type { Traffic } from '../traffic.js';
import type { Carrier, WriteListener } from './carrier.js';
import { PIECE_BYTES, writePieces } from './pieces.js';
import type { Peer, RequestHead } from './request.js';
import { NodeRequest } from './request.js';
import { NodeUpload } from './upload.js';

/** Larger bytes are written at once, which costs less than a copy that could wait for the end of a batch. */
const MAX_HELD_BYTES = 4000;

/** The bytes of one exchange on Node's engine, over either version of HTTP. */
export class NodeChannel implements Channel, WriteListener {
  readonly exchange: Exchange;
  readonly request: NodeRequest;
  readonly responder: Responder;
  upload: NodeUpload | undefined;
  sentReply: Reply | undefined;
  sentBytes = 0;
  blockedSince: number | undefined;
  readonly #carrier: Carrier;
  #isRequestKept = false;
  /** Body bytes that the socket has yet to take. */
  #offeredBytes = 0;
  /** It is there while a piece that is not the last waits for the socket. */
  #onPiece: ((isTaken: boolean) => void) | undefined;
  #interrupt: (() => void) | undefined;
  #silenceTimer: NodeJS.Timeout | undefined;

  constructor(head: RequestHead, peer: Peer, carrier: Carrier, traffic: Traffic) {
    this.request = new NodeRequest(head, peer);
    this.exchange = new Exchange(head.method, head.path, this.request, traffic.service.context);
    this.responder = new Responder(this, traffic);
    this.#carrier = carrier;
  }

  /** For a body that has not come whole with its head. Call it before `begin`. */
  expectBody(framing: number | 'chunked', expectsContinue: boolean): NodeUpload {
    this.upload = new NodeUpload(framing, this.responder, this.#carrier, expectsContinue);
    this.request.body = this.upload.body;
    return this.upload;
  }

  begin(ownReply?: Reply): void {
    this.responder.begin(ownReply);
    this.request.isExpired = !this.#isRequestKept;
  }

  keepRequest(): void {
    this.#isRequestKept = true;
  }

  send(reply: Reply, body: Payload | undefined): void {
    if (isInMemory(body) && (body?.length ?? 0) <= PIECE_BYTES && !this.upload?.isArriving)
      this.#sendWhole(reply, body ?? undefined);
    else this.#sendInPieces(reply, body).catch((error: unknown) => this.responder.fail(error));
  }

  upgrade(reply: Reply, upgrade: Upgrade): void {
    if (this.#carrier.upgrade?.(reply, upgrade)) this.sentReply = reply;
    this.#finish(this.sentReply === undefined);
  }

  onTaken(): void {
    const onPiece = this.#onPiece;
    this.sentBytes += this.#offeredBytes;
    this.blockedSince = this.#onPiece = undefined;
    if (onPiece) onPiece(true);
    else this.#finish(false);
  }

  stopSending(): void {
    if (this.#interrupt === undefined && this.#onPiece === undefined) return;
    clearTimeout(this.#silenceTimer);
    this.#interrupt?.();
    this.#onPiece?.(false);
  }

  cut(): void {
    if (this.responder.isOver) return;
    this.#carrier.writer.cut();
    this.#finish(true);
  }

  /** The client has left. */
  abort(): void {
    this.#finish(true);
  }

  #sendWhole(reply: Reply, body: string | Uint8Array | undefined): void {
    const isBytes = body instanceof Uint8Array;
    if (!isInBatch() || (isBytes && body.length > MAX_HELD_BYTES)) {
      this.#end(reply, body);
      return;
    }
    // The batch's next handler may fill the same buffer again.
    const held = isBytes ? Buffer.from(body) : body;
    afterBatch(() => this.#guard(() => this.#end(reply, held)));
  }

  async #sendInPieces(reply: Reply, body: Payload | undefined): Promise<void> {
    this.responder.watch();
    if (body) {
      const length = isStream(body) ? reportedLength(reply) : undefined;
      await writePieces(
        length && isStream(body) ? new SizedStream(body, length) : body,
        (bytes) => this.#write(reply, bytes),
        (interrupt) => {
          this.#interrupt = interrupt;
          if (sendsHeadEarly(reply))
            this.#silenceTimer = setTimeout(() => this.#guard(() => this.#flushHead(reply)), SILENT_START_MS);
        },
      );
    }
    if (this.responder.isOver) return;
    if (!this.upload?.isArriving) return this.#end(reply, undefined);
    // The client should see the answer now, though the response cannot end before the upload.
    this.#flushHead(reply);
    this.upload.linger(() => this.#guard(() => this.#end(reply, undefined)));
  }

  /** Gives the length that it has announced, if the head was still unsent. */
  #writeHead(reply: Reply): number | undefined {
    if (this.sentReply) return undefined;
    const body = this.exchange.bodyToSend(reply);
    const stated = body === null ? 0 : reportedLength(reply);
    // A stream that claims to be empty is not believed.
    const length = stated === 0 && body && isStream(body) ? undefined : stated;
    const closes = this.responder.closesAfter(reply) || this.upload?.wasNeverAskedFor === true;
    this.sentReply = reply;
    this.#carrier.writer.writeHead(reply, length, closes);
    return length;
  }

  #flushHead(reply: Reply): void {
    if (this.sentReply) return;
    this.#writeHead(reply);
    this.#carrier.writer.flushHead();
  }

  #write(reply: Reply, bytes: Uint8Array): Promise<boolean> {
    return new Promise((resolve) => {
      if (this.responder.isOver) return resolve(false);
      this.#writeHead(reply);
      this.#onPiece = resolve;
      this.#offeredBytes = bytes.length;
      this.blockedSince = awakeNow();
      this.#carrier.writer.write(bytes, this);
    });
  }

  #end(reply: Reply, body: string | Uint8Array | undefined): void {
    const length = this.#writeHead(reply);
    this.#offeredBytes = body === undefined ? 0 : (length ?? 0);
    this.#carrier.writer.end(body, this);
    if (this.responder.isOver) return;
    this.blockedSince = awakeNow();
    this.responder.watch();
  }

  /** For a write from a timer or an event, where a throw would end the process. */
  #guard(write: () => void): void {
    try {
      write();
    } catch (error) {
      this.responder.onFault(error);
    }
  }

  #finish(wasAborted: boolean): void {
    if (this.responder.isOver) return;
    this.responder.finish(wasAborted);
    this.#carrier.release(this.upload?.isArriving === true);
  }
}
