import { Input } from './input.js';
import { MalformedMessage, REQUEST_CHUNK_LINE, TRAILER } from './syntax.js';

const [CR, LF] = [0x0d, 0x0a];
const LINE_END = Buffer.from('\r\n');
const SECTION_END = Buffer.from('\r\n\r\n');
/** Some clients send a line end after a body (RFC 9112 §2.2). */
const MAX_BLANK_LINES = 4;
const MAX_CHUNK_LINE_BYTES = 4096;
/** A proxy that merged the trailer into the head would give these a meaning (RFC 9110 §6.5.1). */
const NOT_IN_TRAILER = /^(content-length|transfer-encoding|host|(proxy-)?connection|upgrade):/im;

type Expected = 'head' | 'sized body' | 'chunk line' | 'chunk' | 'chunk end' | 'trailer';

/**
 * Turns bytes into HTTP/1 messages, by RFC 9112, and knows no sockets. Its caller pushes bytes, and asks for a head or
 * a piece of body only when it is ready for one. A method that lacks bytes gives `undefined`. One that meets anything
 * doubtful throws a `MalformedMessage`, after which the parser must not be used again.
 */
export class MessageParser {
  readonly #input = new Input();
  readonly #maxHeadBytes: number;
  readonly #chunkLine: RegExp;
  #expected: Expected = 'head';
  /** Of the sized body, or of the present chunk. */
  #remainingBytes = 0;
  #blankLines = 0;

  /** @param chunkLine The grammar of the line before a chunk. Its first group is the size. */
  constructor(maxHeadBytes: number, chunkLine = REQUEST_CHUNK_LINE) {
    this.#chunkLine = chunkLine;
    this.#maxHeadBytes = maxHeadBytes;
  }

  get unparsedBytes(): number {
    return this.#input.length;
  }

  get isInBody(): boolean {
    return this.#expected !== 'head';
  }

  /** The next bytes will begin a message. */
  get isBetweenMessages(): boolean {
    return !this.isInBody && this.#input.length === 0;
  }

  push(chunk: Buffer): void {
    this.#input.push(chunk);
  }

  /** For a caller that is about to write over the chunk that it has pushed. */
  copyUnparsed(): void {
    this.#input.detach();
  }

  /** The text of the next head, unchecked, with its empty line. The caller then says what body follows. */
  readHeadText(): string | undefined {
    const input = this.#input;
    while (input.byteAt(0) === CR) {
      if (!this.#skipLineEnd()) return undefined;
      if (++this.#blankLines > MAX_BLANK_LINES) throw new MalformedMessage('Too many blank lines');
    }
    const text = input.length === 0 ? undefined : input.takeLines(SECTION_END, this.#maxHeadBytes, 431);
    if (text !== undefined) this.#blankLines = 0;
    return text;
  }

  /** @param framing The body's length, or that it comes in chunks. */
  expectBody(framing: number | 'chunked'): void {
    if (framing === 'chunked') this.#expected = 'chunk line';
    else if (framing > 0) this.#expect('sized body', framing);
  }

  /** The next piece of the body, without its framing. `isInBody` turns false once there can be no more. */
  readBody(): Buffer | undefined {
    while (this.isInBody && this.#input.length > 0) {
      if (this.#expected === 'sized body' || this.#expected === 'chunk') return this.#readData();
      if (!this.#readFraming()) break;
    }
    return undefined;
  }

  /** A copy of what is left, for the protocol that takes the connection over. */
  takeRest(): Buffer {
    return Buffer.from(new Uint8Array(this.#input.take(Infinity)).buffer);
  }

  #expect(expected: Expected, bytes = 0): void {
    this.#expected = expected;
    this.#remainingBytes = bytes;
  }

  #readData(): Buffer {
    const data = this.#input.take(this.#remainingBytes);
    this.#remainingBytes -= data.length;
    if (this.#remainingBytes === 0) this.#expect(this.#expected === 'chunk' ? 'chunk end' : 'head');
    return data;
  }

  /** Reads one of the lines that stand round the chunks (RFC 9112 §7.1), and tells whether it was all there. */
  #readFraming(): boolean {
    if (this.#expected === 'chunk line') {
      const line = this.#input.takeLines(LINE_END, MAX_CHUNK_LINE_BYTES, 400);
      if (line === undefined) return false;
      const size = Number.parseInt(this.#chunkLine.exec(line)?.[1] ?? '', 16);
      if (Number.isNaN(size)) throw new MalformedMessage('The size of a chunk is malformed');
      this.#expect(size === 0 ? 'trailer' : 'chunk', size);
    } else if (this.#expected === 'chunk end') {
      if (!this.#skipLineEnd()) return false;
      this.#expect('chunk line');
    } else {
      if (!(this.#input.byteAt(0) === CR ? this.#skipLineEnd() : this.#skipTrailer())) return false;
      this.#expect('head');
    }
    return true;
  }

  #skipLineEnd(): boolean {
    const second = this.#input.byteAt(1);
    if (this.#input.byteAt(0) !== CR || (second ?? LF) !== LF)
      throw new MalformedMessage('A line does not end in CRLF');
    if (second !== undefined) this.#input.skip(2);
    return second !== undefined;
  }

  /** Its fields are checked, and then dropped. */
  #skipTrailer(): boolean {
    const text = this.#input.takeLines(SECTION_END, this.#maxHeadBytes, 431);
    if (text === undefined) return false;
    if (!TRAILER.test(text) || NOT_IN_TRAILER.test(text)) throw new MalformedMessage('The trailer is malformed');
    return true;
  }
}
