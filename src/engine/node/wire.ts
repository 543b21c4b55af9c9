import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { ignore } from '../../base/async.js';
import { codeOf } from '../../base/errors.js';
import { ABNORMAL_CLOSURE } from '../../http/websocket/close-codes.js';
import type { Upgrade, Wire, WireListener } from '../../http/websocket/upgrade.js';
import { awakeNow } from '../awake-clock.js';
import type { Traffic, Watched } from '../traffic.js';

/** A peer gets this long to take its backlog and to answer a close frame. */
const CLOSE_LIMIT_MS = 10_000;
const MAX_CORKED_BYTES = 64 * 1024;

/** The code that `ws` sends at each of its errors. Those without its prefix come from zlib. */
function closeCodeFor(error: Error): number {
  const code = codeOf(error) ?? '';
  if (code.startsWith('WS_ERR_UNSUPPORTED_')) return 1009;
  if (code.startsWith('WS_ERR_TOO_MANY_')) return 1008;
  return code === 'WS_ERR_INVALID_UTF8' || !code.startsWith('WS_ERR_') ? 1007 : 1002;
}

/** A WebSocket on `ws`. */
export class NodeWire implements Wire, Watched {
  /** Topics are kept outside, since `ws` has none. */
  readonly subscribe = ignore;
  readonly unsubscribe = ignore;
  readonly #ws: WebSocket;
  readonly #socket: Socket;
  readonly #traffic: Traffic;
  readonly #idleTimeoutMs: number;
  readonly #listener: WireListener;
  #bytesHeard = 0;
  #heardAt = awakeNow();
  #hasPinged = false;
  #closingSince: number | undefined;
  #isCorked = false;

  constructor(ws: WebSocket, socket: Socket, upgrade: Upgrade, traffic: Traffic) {
    this.#ws = ws;
    this.#socket = socket;
    this.#traffic = traffic;
    this.#idleTimeoutMs = upgrade.settings.idleTimeoutMs || Infinity;
    traffic.connections--;
    traffic.sockets++;
    // The listener counts every socket off as a connection when it closes.
    socket.once('close', () => traffic.connections++);
    traffic.watch(this);
    // `ws` sends the fitting close code after an error, and then reports 1006 as if the connection had been lost.
    ws.on('error', (error) => this.#listener.onClose(closeCodeFor(error), error.message));
    ws.on('ping', () => this.#listener.onPing());
    ws.on('message', (bytes: Buffer, isBinary) => this.#listener.onMessage(isBinary ? bytes : bytes.toString()));
    ws.on('close', (code, reason) => {
      traffic.sockets--;
      traffic.unwatch(this);
      this.#listener.onClose(code, reason.toString());
    });
    this.#listener = upgrade.open(this);
  }

  get bufferedBytes(): number {
    return this.#ws.readyState === this.#ws.OPEN ? this.#ws.bufferedAmount : 0;
  }

  send(message: string | Uint8Array): boolean {
    // Bytes are copied, as the other engine does, so that the caller may reuse them.
    this.sendBytes(Buffer.from(message), typeof message !== 'string');
    return this.bufferedBytes === 0;
  }

  /** Messages of one tick share a write. */
  sendBytes(bytes: Buffer, binary: boolean): void {
    if (this.#ws.readyState !== this.#ws.OPEN) return;
    if (!this.#isCorked) {
      this.#isCorked = true;
      this.#socket.cork();
      process.nextTick(this.#uncork);
    }
    this.#ws.send(bytes, { binary }, this.#onSent);
    if (this.#socket.writableLength > MAX_CORKED_BYTES) this.#uncork();
  }

  close(code: number, reason: string): void {
    this.#closingSince = awakeNow();
    this.#traffic.lastFarewellAt = performance.now();
    this.#ws.close(code, reason);
  }

  setFlow(flows: boolean): void {
    if (flows) this.#ws.resume();
    else this.#ws.pause();
  }

  tick(): void {
    const now = awakeNow();
    if (this.#socket.bytesRead > this.#bytesHeard) {
      this.#bytesHeard = this.#socket.bytesRead;
      this.#heardAt = now;
      this.#hasPinged = false;
    }
    const silentMs = now - this.#heardAt;
    if ((silentMs > this.#idleTimeoutMs && this.#hasPinged) || now - (this.#closingSince ?? now) > CLOSE_LIMIT_MS) {
      this.#listener.onClose(ABNORMAL_CLOSURE, 'The client answered no ping');
      this.#ws.terminate();
    } else if (silentMs > this.#idleTimeoutMs / 2 && !this.#hasPinged) {
      this.#hasPinged = true;
      this.#ws.ping(undefined, undefined, ignore);
    }
  }

  readonly #uncork = (): void => {
    if (!this.#isCorked) return;
    this.#isCorked = false;
    this.#socket.uncork();
  };

  readonly #onSent = (): void => this.#listener.onDrain();
}
