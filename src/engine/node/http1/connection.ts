import type { Socket } from 'node:net';
import { ignore } from '../../../base/async.js';
import { inBatch } from '../../../base/batch.js';
import { debugLog } from '../../../base/log.js';
import { TurnTimer } from '../../../base/turn-timer.js';
import { RequestBody } from '../../../http/body/request-body.js';
import { statusLine } from '../../../http/headers/status.js';
import { MalformedMessage } from '../../../http/http1/syntax.js';
import { HttpError } from '../../../http/response/http-error.js';
import { respond, statusReply } from '../../../http/response/respond.js';
import type { Reply } from '../../../http/response/response.js';
import type { Upgrade } from '../../../http/websocket/upgrade.js';
import { awakeNow, idleNow } from '../../awake-clock.js';
import type { Traffic, Watched } from '../../traffic.js';
import { LINGER_MS } from '../../upload.js';
import type { Carrier } from '../carrier.js';
import { HEAD_TIMEOUT_MS } from '../carrier.js';
import { NodeChannel } from '../channel.js';
import type { Peer } from '../request.js';
import { peerOf } from '../request.js';
import { acceptSocket } from '../sockets.js';
import { HALF_CLOSE_MS, probeForDeparture } from './departure.js';
import type { Http1Head } from './head.js';
import { RequestParser } from './parser.js';
import { Http1Writer } from './writer.js';

/** Requests that are pipelined behind the present one are read only this far ahead. */
const MAX_UNPARSED_BYTES = 256 * 1024;
const REQUESTS_PER_LOOK = 32;
const NO_CONTENT = respond(204) as Reply;

/** What a connection can wait for with a time limit. An exchange has its own. */
type Wait = 'next request' | 'rest of head' | 'room to read' | 'client to close';

/**
 * The whole life of an HTTP/1 connection. It reads a head, runs that exchange and feeds it its body, and reads the next
 * head only once the socket has taken the response. So answers keep their order, and a client that pipelines and never
 * reads is held back by TCP. It ends when either side asks, at a malformed request, at a timeout, or as a WebSocket.
 */
export class Http1Connection implements Carrier, Watched {
  readonly writer: Http1Writer;
  readonly #socket: Socket;
  readonly #peer: Peer;
  readonly #traffic: Traffic;
  readonly #keepAliveMs: number;
  readonly #parser: RequestParser;
  #channel: NodeChannel | undefined;
  /** Cuts a client whose pipelined requests hold the event loop for long. Node may read 2 MB of them in one turn. */
  #turn: TurnTimer | undefined;
  #hasNewInput = false;
  #isAdvancing = false;
  #isUploadPaused = false;
  #isSocketPaused = false;
  /** No more of its bytes are parsed. */
  #isDone = false;
  #hasServed = false;
  #hasClientEnded = false;
  #heardAt = 0;
  #wait: Wait | undefined;
  #waitingSince = 0;

  constructor(socket: Socket, traffic: Traffic, keepAliveMs: number, maxHeadBytes: number) {
    this.writer = new Http1Writer(socket, keepAliveMs);
    this.#socket = socket;
    this.#peer = peerOf(socket);
    this.#traffic = traffic;
    this.#keepAliveMs = keepAliveMs;
    this.#parser = new RequestParser(maxHeadBytes);
    traffic.watch(this);
    socket.on('data', this.#onData).on('end', this.#onClientEnd).on('close', this.#onClose).on('error', ignore);
  }

  pause(): void {
    this.#isUploadPaused = true;
    this.#setFlow();
  }

  resume(): void {
    this.#isUploadPaused = false;
    this.#setFlow();
  }

  upgrade(reply: Reply, upgrade: Upgrade): boolean {
    const socket = this.#socket.off('data', this.#onData).off('end', this.#onClientEnd).off('close', this.#onClose);
    this.#isDone = true;
    this.#channel = undefined;
    this.#traffic.unwatch(this);
    this.#setFlow();
    return acceptSocket(socket, this.#parser.takeRest(), reply, upgrade, this.#traffic);
  }

  release(isUploadUnfinished: boolean): void {
    if (this.#channel === undefined) return;
    this.#channel = undefined;
    if (isUploadUnfinished) this.#socket.destroy();
    else if (this.writer.closes) this.#close();
    else if (this.#parser.unparsedBytes > 0 || this.#hasClientEnded) this.#advance();
  }

  /** A wait is timed from the first tick that finds it, so that no request has to read the clock or set a timer. */
  tick(): void {
    const wait = this.#presentWait();
    if (wait !== this.#wait) [this.#wait, this.#waitingSince] = [wait, awakeNow()];
    const limitMs =
      wait === 'next request' ? this.#keepAliveMs : wait === 'client to close' ? LINGER_MS : HEAD_TIMEOUT_MS;
    if (wait && awakeNow() - this.#waitingSince >= limitMs) this.#socket.destroy();
  }

  #presentWait(): Wait | undefined {
    // While nothing is read, a client that leaves goes unnoticed. A handler that waits for that would wait for ever.
    if (this.#channel) return this.#isFull() && !this.#channel.sentReply ? 'room to read' : undefined;
    if (this.#isDone) return 'client to close';
    return this.#hasServed && this.#parser.unparsedBytes === 0 ? 'next request' : 'rest of head';
  }

  #isFull(): boolean {
    return this.#channel !== undefined && this.#parser.unparsedBytes > MAX_UNPARSED_BYTES;
  }

  readonly #onData = (chunk: Buffer): void => {
    if (this.#isDone) return;
    const beginsRequest = this.#channel === undefined && this.#parser.isBetweenMessages;
    this.#parser.push(chunk);
    this.#hasNewInput = true;
    // Any later read is taken at once, since the socket may have to be paused before it reads more.
    if (beginsRequest) inBatch(this.#takeInput);
    else this.#takeInput();
  };

  readonly #takeInput = (): void => {
    if (!this.#hasNewInput) return;
    this.#hasNewInput = false;
    this.#advance();
    if (this.#channel) this.#heardAt = idleNow();
  };

  /** Parses as far as it can. It loops rather than recurses, since each request that is answered at once comes back here. */
  #advance(): void {
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    try {
      while (!this.#isDone && !this.#socket.destroyed && (this.#channel ? this.#feedUpload() : this.#beginNext()));
    } catch (error) {
      if (!(error instanceof MalformedMessage)) throw error;
      this.#refuse(error);
    } finally {
      this.#isAdvancing = false;
    }
    if (this.#hasClientEnded && this.#parser.isInBody) this.#socket.destroy();
    else if (this.#hasClientEnded && this.#channel === undefined) this.#close();
    this.#setFlow();
  }

  /** Tells whether there may be more to parse. */
  #beginNext(): boolean {
    const parser = this.#parser;
    const head = parser.readHead();
    if (head === undefined) return false;
    const { framing } = head;
    const channel = new NodeChannel(head, this.#peer, this, this.#traffic);
    this.#channel = channel;
    this.#hasServed = true;
    this.#wait = undefined;
    this.writer.turnTo(head);
    if (framing === 0) this.#noteHandshake(head, channel);
    else if (framing === 'chunked' || framing > parser.unparsedBytes) channel.expectBody(framing, head.expectsContinue);
    else channel.request.body = RequestBody.of(parser.readBody());
    if (parser.unparsedBytes > 0) this.#turn ??= new TurnTimer(REQUESTS_PER_LOOK);
    if (parser.unparsedBytes > 0 && this.#turn?.count()) channel.cut();
    else channel.begin(head.path === '*' ? NO_CONTENT : undefined);
    return parser.unparsedBytes > 0;
  }

  #noteHandshake(head: Http1Head, { request }: NodeChannel): void {
    if (this.#traffic.service.socketSettings.length === 0 || head.method !== 'GET') return;
    request.isHandshake = head.lists('upgrade', 'websocket') && head.lists('connection', 'upgrade');
    // A proxy may take the connection for a tunnel even after a refusal, and would then check no further request on it.
    if (request.isHandshake) this.writer.closes = true;
  }

  /** Tells whether there may be more to parse. */
  #feedUpload(): boolean {
    const parser = this.#parser;
    const upload = this.#channel?.upload;
    if (upload === undefined || !parser.isInBody) return false;
    const piece = parser.readBody();
    if (piece) upload.receive(piece);
    if (!parser.isInBody) upload.end();
    return piece !== undefined || !parser.isInBody;
  }

  #refuse({ status, message }: MalformedMessage): void {
    debugLog.info(`A request from ${this.#peer.client.address} was refused: ${message}`);
    const channel = this.#channel;
    this.#isDone = this.writer.closes = true;
    if (channel === undefined) {
      this.#socket.write(`HTTP/1.1 ${statusLine(status)}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`);
      this.#close();
      return;
    }
    channel.upload?.end(new HttpError(400, 'The chunks of the request body are malformed'));
    channel.responder.overrule(statusReply(status));
  }

  #setFlow(): void {
    const pauses = !this.#isDone && (this.#isUploadPaused || this.#isFull());
    if (pauses === this.#isSocketPaused) return;
    this.#isSocketPaused = pauses;
    if (pauses) this.#socket.pause();
    else this.#socket.resume();
  }

  /** What the client still sends is read and dropped for a moment, since unread bytes would reset the connection. */
  #close(): void {
    this.#isDone = true;
    this.#setFlow();
    this.#socket.end();
  }

  /** The requests that have arrived whole are still answered, if the client is there to read. */
  readonly #onClientEnd = (): void => {
    this.#takeInput();
    this.#hasClientEnded = true;
    this.#advance();
    const channel = this.#channel;
    if (channel === undefined || this.#socket.destroyed) return;
    if (idleNow() - this.#heardAt > HALF_CLOSE_MS && !channel.request.body) this.#socket.destroy();
    else
      probeForDeparture(
        this.#socket,
        () => this.writer.writeContinue(),
        () => this.#channel?.sentReply,
      );
  };

  readonly #onClose = (): void => {
    this.#isDone = true;
    this.#traffic.unwatch(this);
    this.#channel?.abort();
  };
}
