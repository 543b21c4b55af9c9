import { Readable } from 'node:stream';
import { type Deferred, deferred, ignore } from '../../base/async.js';
import { invalidState } from '../../base/errors.js';
import { NO_BYTES } from '../../base/text.js';
import { HttpError } from '../response/http-error.js';

export interface BodyLimits {
  readonly bodyLimit: number;
  readonly maxJsonDepth: number;
  readonly maxFormFields: number;
  readonly maxValidatedValues: number;
}

export const DEFAULT_LIMITS: BodyLimits = {
  bodyLimit: 16 * 1024 * 1024,
  maxJsonDepth: 1000,
  maxFormFields: 50_000,
  maxValidatedValues: 100_000,
};
const NO_SIZE_LIMIT: BodyLimits = { ...DEFAULT_LIMITS, bodyLimit: Infinity };
const DEFAULT_BACKLOG_BYTES = 256 * 1024;
/** Many clients read no response until they have sent their whole body, so while one streams, pausing comes late. */
const DUPLEX_BACKLOG_BYTES = 16 * 1024 * 1024;
/** Each chunk costs about 100 bytes of heap, which a body sent a byte at a time would multiply. */
const MAX_LOOSE_CHUNKS = 1024;

/** How a body slows its sender down. */
export interface Valve {
  pause(): void;
  resume(): void;
  /** The body has a reader, so a client that waits to be asked for it should now be asked. */
  want?(): void;
}

export function tooLarge(limit: number): HttpError {
  return new HttpError(413, `The request body is larger than the limit of ${limit} bytes`);
}

/** Holds a request's body from when it arrives until it is read, whole or as a stream. */
export class RequestBody {
  limits = DEFAULT_LIMITS;
  /** The sender is paused while more than this waits for a reader. */
  backlogLimit = DEFAULT_BACKLOG_BYTES;
  /** The announced size. That of a chunked body is 0, or as much as the engine has seen of it. */
  declaredBytes: number;
  readonly #valve: Valve | undefined;
  #chunks: Buffer[] = [];
  #looseChunks = 0;
  #receivedBytes = 0;
  #backlogBytes = 0;
  #isComplete = false;
  #isUnwanted = false;
  #isStreamed = false;
  #failure: Error | undefined;
  #whole: Deferred<Buffer> | undefined;
  #wakeStream: () => void = ignore;

  constructor(declaredBytes: number, valve?: Valve) {
    this.declaredBytes = declaredBytes;
    this.#valve = valve;
  }

  /** A body that is all there. */
  static of(bytes: Buffer = NO_BYTES): RequestBody {
    const body = new RequestBody(bytes.length);
    body.limits = NO_SIZE_LIMIT;
    body.push(bytes, true);
    return body;
  }

  get limit(): number {
    return this.limits.bodyLimit;
  }

  get isTooLarge(): boolean {
    return this.declaredBytes > this.limit || this.#receivedBytes > this.limit;
  }

  get isEmpty(): boolean {
    return this.#isComplete && this.#receivedBytes === 0;
  }

  get isFailed(): boolean {
    return this.#failure !== undefined;
  }

  /** The response is about to be streamed while the body may still be arriving. */
  allowDuplex(): void {
    this.backlogLimit = DUPLEX_BACKLOG_BYTES;
    this.#valve?.resume();
  }

  /** Takes ownership of the chunk. */
  push(chunk: Buffer, isLast: boolean): void {
    this.#receivedBytes += chunk.length;
    if (this.#failure || this.#isComplete) return;
    if (this.isTooLarge) {
      this.fail(tooLarge(this.limit));
      return;
    }
    if (chunk.length > 0) this.#keep(chunk);
    this.#backlogBytes += chunk.length;
    this.#isComplete = isLast;
    this.#wakeStream();
    if (isLast) this.#whole?.resolve(this.#joined());
    else this.#limitBacklog();
  }

  /** A body that arrived whole stays readable. */
  fail(error: Error): void {
    if (this.#failure || this.#isComplete) return;
    this.#failure = error;
    this.#chunks = [];
    this.#whole?.reject(error);
    this.#wakeStream();
    this.#valve?.resume();
  }

  /** The response is decided: from here on, what would have paused the sender is dropped. */
  release(): void {
    this.#isUnwanted = true;
    this.#limitBacklog();
  }

  cutShort(): void {
    this.fail(new HttpError(400, 'The response was sent before the request body was read'));
  }

  bytes(): Promise<Buffer> {
    if (this.#whole) return this.#whole.promise;
    if (this.#isStreamed) return Promise.reject(invalidState('The request body was already taken as a stream'));
    this.#whole = deferred();
    if (this.isTooLarge) this.#whole.reject(tooLarge(this.limit));
    else if (this.#failure) this.#whole.reject(this.#failure);
    else if (this.#isComplete) this.#whole.resolve(this.#joined());
    else this.#askForMore();
    return this.#whole.promise;
  }

  stream(): Readable {
    if (this.#isStreamed) throw invalidState('The request body was already taken as a stream');
    this.#isStreamed = true;
    // With `pipe` nobody listens for errors, and a client that left would end the process.
    return Readable.from(this.#readChunks(), { objectMode: false }).on('error', ignore);
  }

  async *#readChunks(): AsyncGenerator<Buffer> {
    if (this.#whole) return yield await this.#whole.promise;
    if (this.isTooLarge) throw tooLarge(this.limit);
    for (;;) {
      if (this.#failure) throw this.#failure;
      if (this.#chunks.length > 0) {
        const backlog = this.#joined();
        this.#chunks = [];
        this.#backlogBytes = 0;
        this.#valve?.resume();
        yield backlog;
      } else if (this.#isComplete) {
        return;
      } else {
        this.#valve?.want?.();
        await new Promise<void>((resolve) => {
          this.#wakeStream = resolve;
        });
      }
    }
  }

  #askForMore(): void {
    this.#valve?.want?.();
    this.#valve?.resume();
  }

  #keep(chunk: Buffer): void {
    this.#chunks.push(chunk);
    if (++this.#looseChunks < MAX_LOOSE_CHUNKS) return;
    this.#chunks.push(Buffer.concat(this.#chunks.splice(-MAX_LOOSE_CHUNKS)));
    this.#looseChunks = 0;
  }

  #limitBacklog(): void {
    if (this.#whole || this.#backlogBytes <= this.backlogLimit) return;
    if (this.#isUnwanted) this.cutShort();
    else this.#valve?.pause();
  }

  #joined(): Buffer {
    if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0] as Buffer;
  }
}
