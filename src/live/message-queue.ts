import { MESSAGE_OVERHEAD_BYTES } from '../bus/contract.js';

/** Messages that wait for their reader, oldest first. `Array.shift` would copy a long queue for each one. */
export class MessageQueue {
  bytes = 0;
  #newest: (string | Buffer)[] = [];
  #oldestLast: (string | Buffer)[] = [];

  add(message: string | Buffer): void {
    this.bytes += message.length + MESSAGE_OVERHEAD_BYTES;
    this.#newest.push(message);
  }

  take(): string | Buffer | undefined {
    if (this.#oldestLast.length === 0) [this.#oldestLast, this.#newest] = [this.#newest.reverse(), this.#oldestLast];
    const message = this.#oldestLast.pop();
    if (message !== undefined) this.bytes -= message.length + MESSAGE_OVERHEAD_BYTES;
    return message;
  }
}
