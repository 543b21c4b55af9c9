import { RequestBody, type Valve } from '../http/request-body.js';
import type { NativeResponse } from './native.js';

/** A paused socket reports no room to write either, so while a response streams, pausing is a last resort. */
const DUPLEX_BACKLOG_BYTES = 16 * 1024 * 1024;

/** Closing on unread bytes resets the connection, and the client may then never see the response. */
const LINGER_MS = 2000;

/** A body this small cannot fill the engine's 512 KB read. */
const SINGLE_READ_BYTES = 64 * 1024;

export interface UploadOwner {
  readonly isEncrypted: boolean;
  refuseUpload(limit: number): void;
}

/** Feeds a request's body from its socket, and pauses the socket when the reader falls behind. */
export class Upload implements Valve {
  readonly body: RequestBody;
  /** Whether the client still owes bytes, wanted or not. */
  isArriving = true;
  readonly #owner: UploadOwner;
  #res: NativeResponse | undefined;
  #queued: Buffer[] | undefined;
  #isPaused = false;
  #pendingPause: NodeJS.Immediate | undefined;
  #timer: NodeJS.Timeout | undefined;
  #onEnd: (() => void) | undefined;

  /** Must run inside the engine's callback, or the first bytes are lost. */
  constructor(res: NativeResponse, framing: number | 'chunked', owner: UploadOwner) {
    this.#res = res;
    this.#owner = owner;
    this.body = new RequestBody(framing === 'chunked' ? 0 : framing, this);
    // During a full read, a TLS write to any socket destroys the input that the engine has yet to decrypt.
    const mustLeaveCallback = owner.isEncrypted && (framing === 'chunked' || framing > SINGLE_READ_BYTES);
    res.onData((chunk, isLast) => {
      this.isArriving = !isLast;
      const copy = Buffer.from(new Uint8Array(chunk));
      if (mustLeaveCallback) this.#receiveLater(copy);
      else this.#receive(copy, isLast);
    });
  }

  /** Drops the rest of the body, and calls back once: at its end, or after a short time. */
  linger(done: () => void): void {
    this.body.release();
    clearTimeout(this.#timer);
    this.#onEnd = () => {
      this.#onEnd = undefined;
      clearTimeout(this.#timer);
      done();
    };
    this.#timer = setTimeout(this.#onEnd, LINGER_MS);
  }

  /**
   * Waits for the end of this read, which may still bring the last byte. Resuming starts the engine's
   * 10 s timeout and only that byte clears it, so pausing a complete body would cut off a slow handler.
   */
  pause(): void {
    this.#pendingPause ??= setImmediate(() => {
      this.#pendingPause = undefined;
      if (!this.isArriving) return;
      this.#isPaused = true;
      this.#res?.pause();
    });
  }

  resume(): void {
    clearImmediate(this.#pendingPause);
    this.#pendingPause = undefined;
    if (this.#isPaused) this.#restorePolling();
  }

  /** The response is about to be streamed while the body is still arriving. */
  allowDuplex(): void {
    this.body.backlogLimit = DUPLEX_BACKLOG_BYTES;
    this.#restorePolling();
  }

  /** The response object is gone, though the engine may go on delivering bytes. */
  detach(): void {
    this.#res = undefined;
    this.#onEnd = undefined;
    clearTimeout(this.#timer);
    // Nothing would report the client's leaving any more, and a reader would wait for ever.
    if (this.isArriving) this.body.cutShort();
  }

  #receive(chunk: Buffer, isLast: boolean): void {
    this.body.push(chunk, isLast);
    if (this.body.isTooLarge && this.#res) {
      this.#timer ??= setTimeout(() => this.#owner.refuseUpload(this.body.limit), LINGER_MS);
    }
    if (isLast) this.#onEnd?.();
  }

  #receiveLater(chunk: Buffer): void {
    if (this.#queued?.push(chunk)) return;
    const queued = [chunk];
    this.#queued = queued;
    setImmediate(() => {
      this.#queued = undefined;
      for (const [index, bytes] of queued.entries())
        this.#receive(bytes, !this.isArriving && index === queued.length - 1);
    });
  }

  #restorePolling(): void {
    this.#isPaused = false;
    if (!this.isArriving) return;
    // `resume` restores whatever any socket last saved. A failed write may have woken this one: save its own state.
    this.#res?.pause();
    this.#res?.resume();
  }
}
