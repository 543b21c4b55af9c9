import { NO_BYTES } from '../../base/text.js';
import { MalformedMessage, NEVER_IN_LINES } from './syntax.js';

/** The bytes that have arrived and are not parsed yet. However they are split, each is copied and searched only a few times. */
export class Input {
  #buffer: Buffer = NO_BYTES;
  #isOwn = false;
  #start = 0;
  #end = 0;
  /** This many bytes are known not to hold the end that `takeLines` waits for. */
  #searched = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  /** Mostly nothing is left from before, and the chunk is used as it is. Bytes that were taken are never written over. */
  push(chunk: Buffer): void {
    const { length } = this;
    if (length === 0) {
      this.#buffer = chunk;
      this.#end = chunk.length;
      this.#isOwn = false;
      return;
    }
    if (this.#end + chunk.length > this.#buffer.length) {
      const larger = Buffer.allocUnsafeSlow(2 * length + chunk.length);
      this.#end = this.#buffer.copy(larger, 0, this.#start, this.#end);
      this.#buffer = larger;
      this.#isOwn = true;
      this.#start = 0;
    }
    this.#end += chunk.copy(this.#buffer, this.#end);
  }

  /** Copies what is left of the last chunk, if that was used as it is. */
  detach(): void {
    if (this.#isOwn || this.length === 0) return;
    this.#buffer = Buffer.from(this.#buffer.subarray(this.#start, this.#end));
    [this.#start, this.#end, this.#isOwn] = [0, this.#buffer.length, true];
  }

  /** It is `undefined` until that byte has arrived. */
  byteAt(offset: number): number | undefined {
    return offset < this.length ? this.#buffer[this.#start + offset] : undefined;
  }

  take(maxBytes: number): Buffer {
    const bytes = this.#buffer.subarray(this.#start, Math.min(this.#end, this.#start + maxBytes));
    this.skip(bytes.length);
    return bytes;
  }

  skip(count: number): void {
    this.#start += count;
    this.#searched = 0;
    if (this.#start < this.#end) return;
    // An idle connection should not keep its last read.
    this.#buffer = NO_BYTES;
    this.#start = this.#end = 0;
  }

  /** The text up to and with `ending`, once that has arrived. Text that can no longer become lines is refused at once. */
  takeLines(ending: Buffer, maxBytes: number, statusIfLonger: 400 | 431): string | undefined {
    const from = this.#start + Math.max(0, this.#searched - ending.length);
    const filled = this.#end === this.#buffer.length ? this.#buffer : this.#buffer.subarray(0, this.#end);
    const foundAt = filled.indexOf(ending, from);
    const length = foundAt === -1 ? this.length : foundAt + ending.length - this.#start;
    if (length > maxBytes) throw new MalformedMessage(`Over ${maxBytes} bytes of lines`, statusIfLonger);
    if (foundAt === -1) {
      if (NEVER_IN_LINES.test(filled.toString('latin1', from))) throw new MalformedMessage('A line is malformed');
      this.#searched = length;
      return undefined;
    }
    const text = filled.toString('latin1', this.#start, this.#start + length);
    this.skip(length);
    return text;
  }
}
