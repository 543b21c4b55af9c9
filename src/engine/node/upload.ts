import { RequestBody, type Valve } from '../../http/body/request-body.js';
import { Linger } from '../linger.js';
import { UploadPace } from '../upload-pace.js';
import type { Channel } from './channel.js';

const NO_BYTES = Buffer.alloc(0);

/** Feeds a request's body from its stream, and pauses the stream when the reader falls behind. */
export class Upload implements Valve {
  readonly body: RequestBody;
  /** Whether the client still owes bytes, wanted or not. */
  isArriving = true;
  readonly #channel: Channel;
  readonly #pace: UploadPace;
  #isWaitingToBeAsked: boolean;
  #refusal: Linger | undefined;
  #linger: Linger | undefined;

  /** @param refuse Is called if the body is over its limit and the handler does not notice. */
  constructor(channel: Channel, minBytesPerSecond: number, refuse: () => void) {
    const { framing, input } = channel;
    this.#channel = channel;
    this.#pace = new UploadPace(minBytesPerSecond);
    this.#isWaitingToBeAsked = channel.expectsContinue;
    this.body = new RequestBody(typeof framing === 'number' ? framing : 0, this);
    let receivedBytes = 0;
    input.on('data', (chunk: Buffer) => {
      this.#pace.count(chunk.length);
      receivedBytes += chunk.length;
      this.body.push(chunk, false);
      if (this.body.isTooLarge) this.#refusal ??= new Linger(refuse);
    });
    input.on('end', () => {
      // Node also ends the input of an HTTP/2 stream that its client has reset.
      const { aborted, rstCode } = input as { aborted?: boolean; rstCode?: number };
      if (aborted || rstCode || receivedBytes < this.body.declaredBytes) return;
      this.isArriving = false;
      this.body.push(NO_BYTES, true);
      this.#linger?.finish();
    });
  }

  get isTooSlow(): boolean {
    return this.isArriving && !this.#isWaitingToBeAsked && !this.#channel.input.isPaused() && this.#pace.isTooSlow;
  }

  want(): void {
    if (!this.#isWaitingToBeAsked || this.body.isTooLarge) return;
    this.#isWaitingToBeAsked = false;
    this.#pace.restart();
    this.#channel.writeContinue();
  }

  pause(): void {
    this.#channel.input.pause();
  }

  resume(): void {
    if (!this.#channel.input.isPaused()) return;
    this.#pace.restart();
    this.#channel.input.resume();
  }

  /** Drops the rest of the body, and calls back once: at its end, or after a short time. */
  linger(done: () => void): void {
    this.body.release();
    this.#linger = new Linger(done);
  }

  /** The response is over. */
  detach(): void {
    this.#refusal?.cancel();
    this.#linger?.cancel();
    if (this.isArriving) this.body.cutShort();
  }
}
