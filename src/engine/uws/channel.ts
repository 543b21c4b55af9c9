import { invalidState } from '../../base/errors.js';
import { Exchange } from '../../http/exchange/exchange.js';
import { BodySource } from '../../http/response/body-source.js';
import type { Chunks } from '../../http/response/body-stream.js';
import type { Payload } from '../../http/response/response.js';
import { isInMemory, type Reply, reportedLength, sizeOf } from '../../http/response/response.js';
import { SizedStream } from '../../http/response/sized-stream.js';
import type { Upgrade } from '../../http/websocket/upgrade.js';
import { BAD_FRAMING } from '../framing.js';
import { type Channel, Responder } from '../responder.js';
import type { Traffic } from '../traffic.js';
import type { FloodGuard } from './flood-guard.js';
import type { NativeRequest, NativeResponse } from './native.js';
import { partsToCopy } from './needs.js';
import { SizedTransfer } from './sized-transfer.js';
import { SocketRequest } from './socket-request.js';
import { type ResponseObserver, type SmallBody, SocketResponse } from './socket-response.js';
import type { Sockets } from './sockets.js';
import { StreamTransfer } from './stream-transfer.js';
import type { Outlet, Transfer } from './transfer.js';
import { type Inlet, UwsUpload } from './upload.js';

/** A paused socket reports no room to write, so it is tried this often. */
const PAUSED_PROBE_MS = 20;

/** The bytes of one exchange on uWebSockets.js. A throw into the engine would end the process. */
export class UwsChannel implements Channel, Inlet, Outlet, ResponseObserver {
  readonly exchange: Exchange;
  readonly response: SocketResponse;
  readonly floods: FloodGuard;
  readonly isEncrypted: boolean;
  upload: UwsUpload | undefined;
  readonly #request: SocketRequest;
  readonly #responder: Responder;
  /** The engine's callback for this request is running, and has corked the socket. */
  #isInCallback = true;
  #smallBody: SmallBody | undefined;
  #sockets: Sockets | undefined;
  #transfer: Transfer | undefined;
  #pausedProbes: NodeJS.Timeout | undefined;

  constructor(res: NativeResponse, req: NativeRequest, method: string, traffic: Traffic, floods: FloodGuard) {
    this.response = new SocketResponse(res, this, floods);
    this.floods = floods;
    this.isEncrypted = traffic.isEncrypted;
    this.#request = new SocketRequest(this.response, req, traffic.isEncrypted);
    this.exchange = new Exchange(method, req.getUrl(), this.#request, traffic.service.context);
    this.#responder = new Responder(this, traffic);
  }

  get sentReply(): Reply | undefined {
    return this.response.sentReply;
  }

  get sentBytes(): number {
    return this.response.sentBytes + sizeOf(this.#smallBody ?? null);
  }

  get blockedSince(): number | undefined {
    return this.#transfer?.blockedSince;
  }

  /** Runs inside the engine's callback. It is given `sockets` if the request may be a WebSocket handshake. */
  begin(sockets?: Sockets): void {
    try {
      const framing = this.#request.readFraming(this.exchange.method);
      if (this.floods.isHoldingLoop()) {
        this.response.close();
      } else if (framing === 'invalid') {
        this.response.makeLast(false);
        this.#responder.begin(BAD_FRAMING);
      } else {
        this.#sockets = sockets;
        this.#request.isHandshake = sockets !== undefined && framing === 0;
        if (framing !== 0) this.#acceptBody(framing);
        this.#responder.begin();
      }
    } catch (error) {
      this.onFault(error);
    }
    this.response.hold();
    this.#isInCallback = false;
    this.#request.expire();
  }

  keepRequest(): void {
    this.#request.keep(partsToCopy(this.exchange));
  }

  send(reply: Reply, body: Payload | undefined): void {
    if (this.#responder.closesAfter(reply)) this.response.closeAfter();
    if (this.#isInCallback) this.#write(reply, body);
    else this.response.cork(() => this.#write(reply, body));
  }

  upgrade(reply: Reply, upgrade: Upgrade): void {
    const switchNow = (): void => {
      const context = this.#sockets?.contextOf(upgrade.settings);
      if (context === undefined) this.fail(invalidState('The WebSocket route was added too late for this handshake'));
      else if (this.response.upgrade(reply, upgrade, context)) this.#sockets?.adopt(upgrade);
    };
    // A later call may come from a promise job inside another request's callback, where an upgrade ends the process.
    if (this.#isInCallback) switchNow();
    else setImmediate(switchNow);
  }

  probe(isOverdue: boolean): void {
    this.#transfer?.probe(isOverdue);
    this.response.keepAlive();
  }

  stopSending(): void {
    if (this.#transfer === undefined) return;
    clearInterval(this.#pausedProbes);
    this.#transfer.stop();
    this.#transfer = undefined;
  }

  cut(): void {
    try {
      this.response.close();
    } catch {
      // The engine had let go of the response already, and `close` has still ended the exchange.
    }
  }

  finish(reply: Reply, body: SmallBody | undefined): void {
    const { upload } = this;
    this.#smallBody = body;
    if (upload?.isArriving) upload.linger(() => this.response.cork(() => this.#end(reply, upload)));
    else if (upload) this.#end(reply, upload);
    else this.response.finish(reply, body, false);
  }

  fail(error: unknown): void {
    this.#responder.fail(error);
  }

  onFault(error: unknown): void {
    this.#responder.onFault(error);
  }

  onOver(wasAborted: boolean): void {
    if (wasAborted) this.#smallBody = undefined;
    this.#responder.finish(wasAborted);
  }

  onFlowChange(): void {
    clearInterval(this.#pausedProbes);
    if (this.#transfer === undefined || !this.response.isOpen) return;
    // uWebSockets.js keeps one saved set of poll flags for the whole thread, so `resume` may give this socket another's
    // flags and it never hears that there is room to write. A failed write sets the right ones again.
    const probe = (): void => this.#transfer?.probe(true);
    this.#pausedProbes = this.response.isPaused ? setInterval(probe, PAUSED_PROBE_MS) : setTimeout(probe, 0);
  }

  #acceptBody(framing: number | 'chunked'): void {
    if (framing === 'chunked') this.response.makeLast(this.#request.firstHeader('trailer') !== '');
    this.upload = new UwsUpload(framing, this.#responder, this);
    this.#request.body = this.upload.body;
    // The engine has answered the lower-case spelling already. Java sends another.
    const expectation = this.#request.firstHeader('expect');
    if (expectation !== '100-continue' && expectation.toLowerCase() === '100-continue') this.response.writeContinue();
  }

  #end(reply: Reply, { isArriving, body }: UwsUpload): void {
    const isUnfinished = isArriving || body.isTooLarge;
    if (isUnfinished) this.response.closeAfter();
    this.response.finish(reply, this.#smallBody, isUnfinished);
  }

  #write(reply: Reply, body: Payload | undefined): void {
    if (body === undefined || body === null) this.finish(reply, body);
    else if (isInMemory(body)) this.#sendBytes(reply, body);
    else if (body instanceof BodySource) this.#start(new SizedTransfer(this, reply, body));
    else this.#start(this.#transferOf(reply, body));
  }

  #sendBytes(reply: Reply, body: string | Uint8Array): void {
    // A client that is still uploading should see the answer now, though the response cannot end before the upload.
    const mostAtOnce = this.upload?.isArriving ? 1 : this.response.smallBodyBytes;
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

  #transferOf(reply: Reply, chunks: Chunks): Transfer {
    const length = reportedLength(reply);
    return length
      ? new SizedTransfer(this, reply, new SizedStream(chunks, length))
      : new StreamTransfer(this, reply, chunks);
  }

  #start(transfer: Transfer): void {
    this.#transfer = transfer;
    transfer.start();
    if (!this.response.isOpen) return;
    // A small body that waits only for the end of its upload, in the same read, needs no timer.
    if (transfer.blockedSince !== undefined || this.#smallBody === undefined) this.#responder.watch();
    if (this.response.isPaused) this.onFlowChange();
  }
}
