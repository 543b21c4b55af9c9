import { NO_BYTES } from '../../base/text.js';
import { Upload, type UploadOwner } from '../upload.js';
import type { Carrier } from './carrier.js';

/** Feeds a request's body from its carrier, and pauses that when the reader falls behind. */
export class NodeUpload extends Upload {
  readonly #carrier: Carrier;
  #isWaitingToBeAsked: boolean;
  #isPaused = false;

  /** @param expectsContinue The client sends no body until it is asked. */
  constructor(framing: number | 'chunked', owner: UploadOwner, carrier: Carrier, expectsContinue: boolean) {
    super(framing, owner);
    this.#carrier = carrier;
    this.#isWaitingToBeAsked = expectsContinue;
    this.startPace();
  }

  /** Nobody can tell whether the next bytes from such a client are its body or a new request. */
  get wasNeverAskedFor(): boolean {
    return this.#isWaitingToBeAsked && this.isArriving;
  }

  protected get isHeldBack(): boolean {
    return this.#isWaitingToBeAsked || this.#isPaused;
  }

  receive(chunk: Buffer): void {
    this.body.push(chunk, false);
    this.count(chunk.length);
  }

  /** @param failure Why the rest of the body will never come. */
  end(failure?: Error): void {
    this.isArriving = false;
    if (failure) this.body.fail(failure);
    else this.body.push(NO_BYTES, true);
    // Whatever follows the body must be read, whether or not the reader has caught up.
    this.resume();
    this.endLinger();
  }

  want(): void {
    if (!this.wasNeverAskedFor || this.body.isTooLarge) return;
    this.#isWaitingToBeAsked = false;
    this.pace?.restart();
    this.#carrier.writer.writeContinue();
  }

  pause(): void {
    if (this.#isPaused || !this.isArriving) return;
    this.#isPaused = true;
    this.#carrier.pause();
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.pace?.restart();
    this.#carrier.resume();
  }
}
