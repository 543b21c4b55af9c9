import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { isPlainEventStream, type Reply } from '../../http/response/response.js';
import type { Traffic } from '../traffic.js';
import { type ChannelOwner, Http1Channel } from './http1-channel.js';
import { type Peer, peerOf } from './request.js';
import { Responder } from './responder.js';
import { acceptSocket } from './sockets.js';

/** More than one read can hold. Node stops reading by itself only when responses pile up, not requests. */
const MAX_PIPELINED = 4096;
/** A client that only closes its sending side does so as soon as it has sent its request. */
const HALF_CLOSE_MS = 1000;
const MAX_HOLD_MS = 1000;
const REQUESTS_BETWEEN_CHECKS = 32;
const PROBE_MS = 250;
/** No probe can be put into a stream, so a client that has closed its side counts as gone once the stream is this silent. */
const MAX_SILENCE_MS = 3000;
const NO_BYTES = Buffer.alloc(0);

interface Turn {
  readonly channel: Http1Channel;
  readonly responder: Responder;
  reply: Reply | undefined;
}

/** Runs the requests of one connection in order, and tells them when the client has left. */
export class Http1Connection implements ChannelOwner {
  readonly peer: Peer;
  readonly #socket: Socket;
  readonly #traffic: Traffic;
  /** The exchanges that are not over, oldest first. */
  readonly #turns: Turn[] = [];
  /** Those that have not begun, as an earlier one has no reply yet (RFC 9112 §9.3.2). */
  readonly #waiting: Turn[] = [];
  #running: Turn | undefined;
  #isStarting = false;
  #isClosing = false;
  #hasLastRequest = false;
  #lastRequestAt = 0;
  #requestCount = 0;
  #holdingSince: number | undefined;

  constructor(socket: Socket, traffic: Traffic) {
    this.peer = peerOf(socket, traffic.service.context);
    this.#socket = socket;
    this.#traffic = traffic;
    socket.on('end', () => this.#onClientEnd());
    socket.on('close', () => this.abort());
  }

  get isBusy(): boolean {
    return this.#turns.length > 0;
  }

  /** @param afterHandshake The bytes that followed the head, if Node has let go of the socket for a WebSocket. */
  accept(req: IncomingMessage, res: ServerResponse, expectsContinue: boolean, afterHandshake?: Buffer): void {
    if (this.#turns.length >= MAX_PIPELINED || this.#isHoldingLoop()) this.#socket.destroy();
    if (this.#isClosing || this.#hasLastRequest || this.#socket.destroyed) return;
    const channel = new Http1Channel(req, res, expectsContinue, this);
    if (afterHandshake) {
      channel.upgrade = (reply, upgrade) => {
        res.detachSocket(this.#socket);
        return acceptSocket(req, afterHandshake, reply, upgrade, this.#traffic);
      };
    }
    const turn: Turn = { channel, responder: new Responder(channel, this.#traffic), reply: undefined };
    this.#turns.push(turn);
    if (this.#running === undefined) this.#begin(turn);
    else this.#waiting.push(turn);
    if (this.isBusy) this.#lastRequestAt = performance.now();
  }

  /** The requests so far are still answered. */
  takeNoMore(): void {
    this.#hasLastRequest = true;
  }

  onAnswered(channel: Http1Channel, reply: Reply): void {
    const turn = this.#running;
    if (turn?.channel !== channel) return;
    turn.reply = reply;
    this.#running = undefined;
    // Nothing behind this response can be answered, so nothing behind it may run.
    this.#isClosing ||= reply.head.asksToClose || this.#traffic.isDraining;
    if (this.#socket.readableEnded && this.isBusy && isPlainEventStream(reply)) this.#socket.destroy();
    this.#startNext();
  }

  onReleased(channel: Http1Channel): void {
    const turns = this.#turns;
    if (turns.at(-1)?.channel === channel) turns.pop();
    else
      turns.splice(
        turns.findIndex((turn) => turn.channel === channel),
        1,
      );
  }

  abort(): void {
    this.#isClosing = true;
    for (const { responder } of [...this.#turns]) responder.abort();
  }

  /** Node reads up to 2 MB from one socket in a turn of the event loop, which can be 50,000 pipelined requests. */
  #isHoldingLoop(): boolean {
    if (++this.#requestCount % REQUESTS_BETWEEN_CHECKS !== 0) return false;
    if (this.#holdingSince !== undefined) return performance.now() - this.#holdingSince > MAX_HOLD_MS;
    this.#holdingSince = performance.now();
    setImmediate(() => {
      this.#holdingSince = undefined;
    });
    return false;
  }

  #begin(turn: Turn): void {
    this.#running = turn;
    turn.responder.begin();
  }

  /** It loops rather than recurses, since each request that is answered at once comes back here. */
  #startNext(): void {
    if (this.#isStarting) return;
    this.#isStarting = true;
    while (this.#running === undefined && this.#waiting.length > 0 && !this.#isClosing) {
      this.#begin(this.#waiting.shift() as Turn);
    }
    this.#isStarting = false;
  }

  /** A client that has left and one that has only closed its sending side look the same, until they are written to. */
  #onClientEnd(): void {
    const socket = this.#socket;
    const [first] = this.#turns;
    if (first === undefined) return;
    const mayBeHalfClosed = performance.now() - this.#lastRequestAt < HALF_CLOSE_MS || first.channel.framing !== 0;
    if (!mayBeHalfClosed || (first.reply && isPlainEventStream(first.reply))) {
      socket.destroy();
      return;
    }
    // A client that has left answers bytes with a reset, which even an empty write then reports.
    // TLS passes no empty write on, so there the client is asked a second time.
    const delays = this.peer.client.secure ? [HALF_CLOSE_MS, 2 * HALF_CLOSE_MS] : [HALF_CLOSE_MS];
    const asking = delays.map((delayMs) => setTimeout(() => this.#turns[0]?.channel.writeContinue(), delayMs));
    let [bytesWritten, quietProbes] = [0, 0];
    const probing = setInterval(() => {
      const isIdle = socket.writable && socket.writableLength === 0;
      const isStreamSilent = isIdle && this.#turns[0]?.reply !== undefined && socket.bytesWritten === bytesWritten;
      [bytesWritten, quietProbes] = [socket.bytesWritten, isStreamSilent ? quietProbes + 1 : 0];
      if (quietProbes * PROBE_MS > MAX_SILENCE_MS) socket.destroy();
      else if (isIdle) socket.write(NO_BYTES);
    }, PROBE_MS);
    socket.setKeepAlive(true, HALF_CLOSE_MS).on('close', () => {
      asking.forEach(clearTimeout);
      clearInterval(probing);
    });
  }
}
