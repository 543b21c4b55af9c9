import { ignore } from '../../base/async.js';
import { NO_BYTES } from '../../base/text.js';
import { HttpError } from '../../http/response/http-error.js';
import { Upload, type UploadOwner } from '../upload.js';
import type { FloodGuard } from './flood-guard.js';
import { Overflow } from './overflow.js';
import type { SocketResponse } from './socket-response.js';

const TINY_CHUNK_BYTES = 16 * 1024;
const MAX_PIECES_PER_TURN = 16;

/** What an upload needs from its channel. */
export interface Inlet {
  readonly response: SocketResponse;
  readonly isEncrypted: boolean;
  readonly floods: FloodGuard;
  /** The socket was paused or resumed. */
  onFlowChange(): void;
}

/** Feeds a request's body from its socket, and pauses the socket when the reader falls behind. */
export class UwsUpload extends Upload {
  /** uWebSockets.js sends `100 Continue` before any handler runs, so there is nothing left to ask. */
  readonly want = ignore;
  readonly #inlet: Inlet;
  #receivedBytes = 0;
  #isReaderBehind = false;
  #overflow: Overflow | undefined;
  #feeding: NodeJS.Immediate | undefined;

  /** This must run inside the engine's callback, or the first bytes are lost. */
  constructor(framing: number | 'chunked', owner: UploadOwner, inlet: Inlet) {
    super(framing, owner);
    this.#inlet = inlet;
    inlet.response.onData((chunk, isLast) => this.#receive(new Uint8Array(chunk), isLast));
    // The engine says nothing of a chunked body until its first chunk.
    if (framing === 'chunked') this.startPace();
  }

  protected get isHeldBack(): boolean {
    return this.#inlet.response.isPaused;
  }

  pause(): void {
    this.#isReaderBehind = true;
    this.#setFlow(!this.isArriving);
  }

  resume(): void {
    if (!this.#isReaderBehind) return;
    this.#isReaderBehind = false;
    this.#feedSoon();
  }

  /** The response is over. What has arrived whole stays readable, unless it would keep a file open. */
  override detach(): void {
    super.detach();
    if (this.pace === undefined) return;
    if (this.#overflow?.hasFile) this.body.cutShort();
    this.body.backlogLimit = Infinity;
    this.#isReaderBehind = false;
    this.#feed();
  }

  #receive(bytes: Uint8Array, isLast: boolean): void {
    this.isArriving = !isLast;
    if (isLast && this.pace === undefined) this.body.push(Buffer.from(bytes), true);
    else this.#receivePart(bytes);
    // The engine closes a connection whose next request comes before the response has ended, so this cannot wait.
    if (isLast) this.endLinger();
  }

  #receivePart(bytes: Uint8Array): void {
    const { response, floods, isEncrypted } = this.#inlet;
    if (!response.isOpen) return;
    this.#receivedBytes += bytes.length;
    this.body.declaredBytes = Math.max(this.body.declaredBytes, this.#receivedBytes);
    this.count(bytes.length);

    const isUnwanted = this.body.isFailed || this.body.isTooLarge;
    if ((isUnwanted || bytes.length < TINY_CHUNK_BYTES) && floods.isHoldingLoop()) {
      response.close();
      return;
    }
    this.#overflow ??= new Overflow();
    try {
      if (!isUnwanted) this.#overflow.add(bytes);
    } catch (cause) {
      this.body.fail(new HttpError(503, 'The request body came faster than it could be stored', { cause }));
    }
    // A reader may write to any socket. During a read, such a write destroys the input that TLS has yet to decrypt.
    if (isEncrypted && this.isArriving) this.#feedSoon();
    else this.#feed();
  }

  #feedSoon(): void {
    this.#feeding ??= setImmediate(() => {
      this.#feeding = undefined;
      try {
        this.#feed();
      } catch (cause) {
        this.body.fail(new HttpError(503, 'The request body could not be read back', { cause }));
        this.#feed();
      }
    });
  }

  /** Passes on what is waiting, for as long as the reader keeps up. The socket flows only when nothing is left. */
  #feed(): void {
    const { body } = this;
    const overflow = this.#overflow;
    if (body.isTooLarge) body.push(NO_BYTES, false);
    if (body.isFailed) overflow?.discard();
    for (let pieces = 0; overflow?.isEmpty === false && !this.#isReaderBehind; pieces++) {
      if (pieces >= MAX_PIECES_PER_TURN && overflow.hasFile) {
        this.#feedSoon();
        return;
      }
      const piece = overflow.take();
      body.push(piece, overflow.isEmpty && !this.isArriving);
    }
    if (!this.isArriving && overflow?.isEmpty !== false) body.push(NO_BYTES, true);
    this.#setFlow(!this.isArriving || !this.#isReaderBehind);
  }

  #setFlow(flows: boolean): void {
    const { response } = this.#inlet;
    if (flows !== response.isPaused) return;
    if (flows) response.resume();
    else response.pause();
    this.pace?.restart();
    this.#inlet.onFlowChange();
  }
}
