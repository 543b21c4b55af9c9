import { NO_STATUS } from '../../http/websocket/close-codes.js';
import {
  MIN_COMPRESSED_LENGTH,
  type SocketSettings,
  type Wire,
  type WireListener,
} from '../../http/websocket/upgrade.js';
import type { Traffic } from '../traffic.js';
import { forEngine } from './load.js';
import type { NativeSocket } from './native.js';

/** The one owner of a native WebSocket. It goes inert before anything is told that the socket has closed. */
export class UwsWire implements Wire {
  listener: WireListener | undefined;
  readonly #traffic: Traffic;
  readonly #compresses: boolean;
  #socket: NativeSocket | undefined;

  constructor(socket: NativeSocket, { compress }: SocketSettings, traffic: Traffic) {
    this.#socket = socket;
    this.#traffic = traffic;
    this.#compresses = compress;
    traffic.sockets++;
  }

  get bufferedBytes(): number {
    return this.#socket?.getBufferedAmount() ?? 0;
  }

  /** The engine calls this from inside `end` too. */
  onClosed(): void {
    this.#socket = undefined;
    this.#traffic.sockets--;
    // The answer to a client's close frame has yet to go out, too.
    this.#traffic.lastFarewellAt = performance.now();
  }

  report(code: number, reason: string): void {
    this.listener?.onClose(code || NO_STATUS, reason);
  }

  /** Gathers what the action sends into one write. */
  cork(action: () => void): void {
    if (this.#socket) this.#socket.cork(action);
    else action();
  }

  send(message: string | Uint8Array): boolean {
    const compress = this.#compresses && message.length >= MIN_COMPRESSED_LENGTH;
    return this.#socket?.send(forEngine(message), typeof message !== 'string', compress) === 1;
  }

  close(code: number, reason: string): void {
    const socket = this.#socket;
    this.#socket = undefined;
    socket?.end(code, forEngine(reason));
  }

  subscribe(topic: string): void {
    this.#socket?.subscribe(forEngine(topic));
  }

  unsubscribe(topic: string): void {
    this.#socket?.unsubscribe(forEngine(topic));
  }
}
