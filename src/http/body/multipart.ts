import { Readable } from 'node:stream';
import { ignore } from '../../base/async.js';
import { headerText } from '../headers/headers.js';
import { HttpError } from '../response/http-error.js';
import { charsetNamed, declaredCharset, decodeExactly, knownCharset, UTF8 } from './charset.js';
import { mediaTypeOf, parametersOf } from './parameters.js';
import { malformed, type PartHeaders, PartReader } from './part-reader.js';
import { percentDecode } from './url-encoded.js';

export const MULTIPART = 'multipart/form-data';
const PLUS = 0x2b;

/** A part of a multipart form. The file's name and type are the client's claims: never use the name as a path. */
export type FormPart =
  | { readonly kind: 'field'; readonly name: string; readonly value: string }
  | {
      readonly kind: 'file';
      readonly name: string;
      readonly filename: string;
      readonly type: string;
      readonly stream: Readable;
    };

export interface PartLimits {
  readonly maxParts: number;
  readonly maxFieldBytes: number;
}

/** A name in any of the ways in which clients write one: RFC 8187's, .NET's encoded word, or a browser's escapes. */
function nameIn(parameters: Map<string, string>, key: string, formCharset: string): string | undefined {
  const [, charset, escaped = ''] = /^([\w-]+)'[^']*'(.*)$/.exec(parameters.get(`${key}*`) ?? '') ?? [];
  if (charset) return decodeExactly(percentDecode(Buffer.from(escaped, 'latin1'), PLUS), knownCharset(charset));
  const plain = parameters.get(key);
  if (plain === undefined) return undefined;
  const [, word] = /^=\?utf-8\?B\?([\w+/=]*)\?=$/i.exec(plain) ?? [];
  if (word) return Buffer.from(word, 'base64').toString();
  // Some clients write names in UTF-8 whatever the form declares.
  const text = headerText(plain);
  const isUndecoded = text === plain && formCharset !== UTF8 && !formCharset.startsWith('utf-16');
  return (isUndecoded ? decodeExactly(Buffer.from(plain, 'latin1'), formCharset) : text).replace(
    /%(0A|0D|22)/gi,
    decodeURIComponent,
  );
}

async function* fromBase64(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let rest = '';
  for await (const chunk of chunks) {
    const text = rest + chunk.toString('latin1').replace(/\s+/g, '');
    rest = text.slice(text.length - (text.length % 4));
    yield Buffer.from(text.slice(0, text.length - rest.length), 'base64');
  }
  yield Buffer.from(rest, 'base64');
}

function decoded(content: AsyncIterable<Buffer>, headers: PartHeaders): AsyncIterable<Buffer> {
  const encoding = headers['content-transfer-encoding']?.[0]?.trim().toLowerCase();
  if (encoding === 'quoted-printable') throw new HttpError(415, 'A part is quoted-printable, which is not supported');
  return encoding === 'base64' ? fromBase64(content) : content;
}

async function readField(content: AsyncIterable<Buffer>, charset: string, maxBytes: number): Promise<string> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of content) {
    length += chunk.length;
    if (length > maxBytes)
      throw new HttpError(413, `A field of the form is larger than the limit of ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return decodeExactly(Buffer.concat(chunks), charset);
}

/** RFC 7578. A file that has not been read to its end when the next part is asked for is skipped. */
export async function* readParts(
  source: AsyncIterator<Buffer> | Iterator<Buffer>,
  contentType: string,
  { maxParts, maxFieldBytes }: PartLimits,
): AsyncGenerator<FormPart> {
  const boundary = parametersOf(contentType).get('boundary');
  if (!boundary || boundary.length > 250) throw malformed('its Content-Type has no usable boundary');
  const reader = new PartReader(source, boundary, maxParts);
  let formCharset = declaredCharset(contentType);

  for (let part = await reader.next(); part; part = await reader.next()) {
    const { headers = {} } = part;
    const disposition = headers['content-disposition']?.[0] ?? '';
    const parameters = parametersOf(disposition);
    const [name, filename] = [nameIn(parameters, 'name', formCharset), nameIn(parameters, 'filename', formCharset)];
    if (mediaTypeOf(disposition) !== 'form-data' || name === undefined) throw malformed('a part has no name');
    const type = headers['content-type']?.[0]?.trim() ?? null;
    const content = decoded(reader.contentOf(part), headers);
    if (filename === undefined) {
      const value = await readField(
        content,
        /charset/i.test(type ?? '') ? declaredCharset(type) : formCharset,
        maxFieldBytes,
      );
      // RFC 7578 §4.6: a browser fills this field with the charset of the others.
      if (name === '_charset_') formCharset = charsetNamed(value) ?? formCharset;
      yield { kind: 'field', name, value };
      continue;
    }
    // With `pipe` nobody listens for errors, and a client that left would end the process.
    const stream = Readable.from(content, { objectMode: false }).on('error', ignore);
    yield { kind: 'file', name, filename, type: type ?? 'text/plain', stream };
    if (!stream.readableEnded) stream.destroy(new Error('The next part was asked for before this file was read'));
    for await (const _ of reader.contentOf(part));
  }
}
