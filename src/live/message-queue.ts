import { MESSAGE_OVERHEAD_BYTES } from '../bus/contract.js';

/** A small view would keep a whole read of the socket in memory, which no limit here would count. */
function ownCopy(view: Buffer): Buffer {
  return 2 * view.length >= view.buffer.byteLength ? view : Buffer.from(new Uint8Array(view).buffer);
}

/** Messages that wait for their reader, oldest first. `Array.shift` would copy a long queue for each one. */
export class MessageQueue {
  bytes = 0;
  #newest: (string | Buffer)[] = [];
  #oldestLast: (string | Buffer)[] = [];

  add(message: string | Buffer): void {
    this.bytes += message.length + MESSAGE_OVERHEAD_BYTES;
    this.#newest.push(typeof message === 'string' ? message : ownCopy(message));
  }

  take(): string | Buffer | undefined {
    if (this.#oldestLast.length === 0) [this.#oldestLast, this.#newest] = [this.#newest.reverse(), this.#oldestLast];
    const message = this.#oldestLast.pop();
    if (message !== undefined) this.bytes -= message.length + MESSAGE_OVERHEAD_BYTES;
    return message;
  }
}
