import { RequestBody, type Valve } from '../http/body/request-body.js';
import { UploadPace } from './upload-pace.js';

/** Closing a socket that has unread bytes resets it, and the client may then never see the response. */
export const LINGER_MS = 2000;

export interface UploadOwner {
  readonly minUploadBytesPerSecond: number;
  watch(): void;
  /** The body is over its limit, and the handler has not noticed. It may be waiting on a pipe that never ends. */
  refuseOversize(limit: number): void;
}

/** A request's body while it arrives: how slow it may be, and how long it is waited for once it is no longer wanted. */
export abstract class Upload implements Valve {
  readonly body: RequestBody;
  /** Whether the client still owes bytes, wanted or not. */
  isArriving = true;
  protected pace: UploadPace | undefined;
  readonly #owner: UploadOwner;
  #refusalTimer: NodeJS.Timeout | undefined;
  #lingerTimer: NodeJS.Timeout | undefined;
  #afterLinger: (() => void) | undefined;

  constructor(framing: number | 'chunked', owner: UploadOwner) {
    this.#owner = owner;
    this.body = new RequestBody(framing === 'chunked' ? 0 : framing, this);
  }

  abstract pause(): void;
  abstract resume(): void;
  abstract want(): void;
  /** It is the server that keeps the client from sending. */
  protected abstract get isHeldBack(): boolean;

  get isTooSlow(): boolean {
    return this.isArriving && !this.isHeldBack && this.pace?.isTooSlow === true;
  }

  /** Drops the rest of the body, and calls back once: at its end, or after a short time. */
  linger(done: () => void): void {
    this.body.release();
    this.#afterLinger = done;
    // Timers run before sockets are read. If the server has stalled, the rest of the upload may be there already.
    this.#lingerTimer = setTimeout(() => setImmediate(() => this.endLinger()), LINGER_MS);
  }

  /** The exchange is over. */
  detach(): void {
    clearTimeout(this.#refusalTimer);
    clearTimeout(this.#lingerTimer);
    this.#afterLinger = undefined;
    // Nothing would report the client's leaving any more, and a reader would wait for ever.
    if (this.isArriving) this.body.cutShort();
  }

  /** The body has not come whole with its head, so from now on it must keep its pace. */
  protected startPace(): UploadPace {
    if (this.pace === undefined) this.#owner.watch();
    this.pace ??= new UploadPace(this.#owner.minUploadBytesPerSecond);
    return this.pace;
  }

  /** Call it once `body` knows of these bytes. A handler gets a moment to notice by itself that they are too many. */
  protected count(bytes: number): void {
    this.startPace().count(bytes);
    if (this.body.isTooLarge)
      this.#refusalTimer ??= setTimeout(() => this.#owner.refuseOversize(this.body.limit), LINGER_MS);
  }

  protected endLinger(): void {
    const done = this.#afterLinger;
    clearTimeout(this.#lingerTimer);
    this.#afterLinger = undefined;
    done?.();
  }
}
