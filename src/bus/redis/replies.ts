// The part of Redis's protocol, RESP2, that a subscribed socket hears. Each value begins with a line whose first
// character gives its type. A bulk string's bytes, or an array's items, follow that line.
const MAX_LINE_BYTES = 64 * 1024;
/** Redis itself takes no longer string. */
const MAX_LENGTH = 512 * 1024 * 1024;
const LINE_FEED = 0x0a;

/** An error reply is an `Error`. The buffers are views of what was received. */
type Value = Buffer | number | null | Error;
export type RedisReply = Value | Value[];

/** Turns chunks of bytes into replies, wherever the chunks were cut. */
export class ReplyReader {
  readonly #onReply: (reply: RedisReply) => void;
  #chunks: Buffer[] = [];
  /** Chunks are only joined once this many more bytes have come, or a large message would be copied again and again. */
  #missingBytes = 0;
  #position = 0;

  constructor(onReply: (reply: RedisReply) => void) {
    this.#onReply = onReply;
  }

  /** It throws if the bytes are not Redis's. */
  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#missingBytes -= chunk.length;
    if (this.#missingBytes > 0) return;
    const bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    let start = 0;
    for (this.#position = 0; ; start = this.#position) {
      const reply = this.#read(bytes, true);
      if (reply === undefined) break;
      this.#onReply(reply);
    }
    this.#chunks = start < bytes.length ? [bytes.subarray(start)] : [];
  }

  /** Gives `undefined` if the reply is not all there. */
  #read(bytes: Buffer, mayBeArray: boolean): RedisReply | undefined {
    const start = this.#position;
    const end = bytes.indexOf(LINE_FEED, start);
    if (end === -1 && bytes.length - start <= MAX_LINE_BYTES) return undefined;
    this.#position = end + 1;
    const type = end === -1 ? '' : String.fromCharCode(bytes[start] as number);
    if (type === '+') return bytes.subarray(start + 1, end - 1);
    if (type === '-') return new Error(bytes.toString('utf8', start + 1, end - 1));
    const number = Number(bytes.toString('latin1', start + 1, end - 1));
    if (Number.isInteger(number) && number <= MAX_LENGTH) {
      if (type === ':') return number;
      if (type === '$') return number < 0 ? null : this.#readString(bytes, number);
      if (type === '*' && mayBeArray) return this.#readArray(bytes, number);
    }
    throw new Error("it does not speak Redis's protocol");
  }

  #readString(bytes: Buffer, length: number): Buffer | undefined {
    const start = this.#position;
    this.#position += length + '\r\n'.length;
    this.#missingBytes = this.#position - bytes.length;
    return this.#missingBytes > 0 ? undefined : bytes.subarray(start, start + length);
  }

  #readArray(bytes: Buffer, count: number): Value[] | undefined {
    const items: Value[] = [];
    while (items.length < count) {
      const item = this.#read(bytes, false);
      if (item === undefined) return undefined;
      items.push(item as Value);
    }
    return items;
  }
}
