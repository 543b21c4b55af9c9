import { HttpError } from '../response/http-error.js';
import { declaredCharset, decodeExactly, decodeText, markedCharset, UTF8 } from './charset.js';

const [AMPERSAND, EQUALS, PLUS, PERCENT, SPACE] = Buffer.from('&=+% ') as unknown as [
  number,
  number,
  number,
  number,
  number,
];
const HEX_VALUES = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
);

export function tooManyFields(limit: number): HttpError {
  return new HttpError(413, `The form has more than the limit of ${limit} fields`);
}

/** A `%` that no two digits follow stands for itself, as in `URLSearchParams`. */
export function percentDecode(bytes: Buffer, plus: number = SPACE): Buffer {
  const decoded = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index] as number;
    const high = byte === PERCENT ? (HEX_VALUES[bytes[index + 1] ?? 0] as number) : -1;
    const low = high === -1 ? -1 : (HEX_VALUES[bytes[index + 2] ?? 0] as number);
    decoded[length++] = low !== -1 ? high * 16 + low : byte === PLUS ? plus : byte;
    if (low !== -1) index += 2;
  }
  return decoded.subarray(0, length);
}

/** `URLSearchParams` knows only UTF-8, and would turn other bytes into U+FFFD without a word. */
export function parseUrlEncoded(given: Buffer, contentType: string | null, maxFields: number): FormData {
  const declared = markedCharset(given) ?? declaredCharset(contentType);
  const isRecoded = markedCharset(given) !== undefined || declared.startsWith('utf-16');
  const bytes = isRecoded ? Buffer.from(decodeText(given, contentType, false)) : given;
  const decode = (piece: Buffer): string => decodeExactly(percentDecode(piece), isRecoded ? UTF8 : declared);

  const fields: Buffer[] = [];
  for (let start = 0; start < bytes.length; start++) {
    if (bytes[start] === AMPERSAND) continue;
    const found = bytes.indexOf(AMPERSAND, start);
    const end = found === -1 ? bytes.length : found;
    if (fields.push(bytes.subarray(start, end)) > maxFields) throw tooManyFields(maxFields);
    start = end;
  }
  const form = new FormData();
  for (const field of fields) {
    const nameEnd = field.includes(EQUALS) ? field.indexOf(EQUALS) : field.length;
    form.append(decode(field.subarray(0, nameEnd)), decode(field.subarray(nameEnd + 1)));
  }
  return form;
}
