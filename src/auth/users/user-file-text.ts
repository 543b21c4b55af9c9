import { isUtf8 } from 'node:buffer';

/** A user file as lines, which can be written back byte for byte in the form in which it was saved. */
export interface UserFileText {
  /** Each with its own line ending, if it has one. */
  readonly lines: readonly string[];
  readonly lineEnding: string;
  encode(lines: readonly string[]): Buffer;
}

type Codec = { decode(bytes: Buffer): string; encode(text: string): Buffer };

const BYTE_ORDER_MARK = '\ufeff';
/** A byte that is not UTF-8 is carried as a lone surrogate, which no real text holds. */
const FIRST_ESCAPE = 0xdc00;

export function hasUndecodedBytes(text: string): boolean {
  return /\p{Cs}/u.test(text);
}

/** Word by word, so that a comment in an old code page does not spoil the names in other lines. */
function decodeWithEscapes(bytes: Buffer): string {
  return bytes.toString('latin1').replace(/[\x80-\xff]+/g, (run) => {
    const raw = Buffer.from(run, 'latin1');
    return isUtf8(raw) ? raw.toString() : Array.from(raw, (byte) => String.fromCharCode(FIRST_ESCAPE + byte)).join('');
  });
}

const UTF8: Codec = {
  decode: (bytes) => (isUtf8(bytes) ? bytes.toString() : decodeWithEscapes(bytes)),
  encode: (text) =>
    Buffer.concat(
      text
        .split(/(\p{Cs})/u)
        .map((piece, index) => (index % 2 ? Buffer.of(piece.charCodeAt(0) - FIRST_ESCAPE) : Buffer.from(piece))),
    ),
};
const UTF16_LE: Codec = {
  decode: (bytes) => bytes.toString('utf16le'),
  encode: (text) => Buffer.from(text, 'utf16le'),
};
const UTF16_BE: Codec = {
  decode: (bytes) =>
    Buffer.from(bytes.subarray(0, bytes.length & ~1))
      .swap16()
      .toString('utf16le'),
  encode: (text) => Buffer.from(text, 'utf16le').swap16(),
};

/** By the byte order mark, or else by where the zero bytes of ASCII characters fall. */
function codecOf(bytes: Buffer): Codec {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return UTF16_LE;
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return UTF16_BE;
  const sample = bytes.subarray(0, 512);
  const isMostlyZero = (parity: number): boolean =>
    sample.filter((byte, index) => byte === 0 && index % 2 === parity).length > sample.length / 4;
  if (isMostlyZero(1)) return UTF16_LE;
  return isMostlyZero(0) ? UTF16_BE : UTF8;
}

export function decodeUserFile(bytes: Buffer): UserFileText {
  const codec = codecOf(bytes);
  const text = codec.decode(bytes);
  const mark = text.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK : '';
  return {
    lines: text.slice(mark.length).match(/[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+/g) ?? [],
    lineEnding: /\r\n|\r|\n/.exec(text)?.[0] ?? '\n',
    encode: (lines) => codec.encode(mark + lines.join('')),
  };
}
