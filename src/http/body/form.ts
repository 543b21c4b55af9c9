import type { HttpHeaders } from '../headers/headers.js';
import { HttpError } from '../response/http-error.js';
import { codingsOf } from './codings.js';
import { type FormPart, MULTIPART, readParts } from './multipart.js';
import { mediaTypeOf } from './parameters.js';
import type { RequestBody } from './request-body.js';
import { parseUrlEncoded } from './url-encoded.js';

const URL_ENCODED = 'application/x-www-form-urlencoded';
/** A field is held whole, however large an upload the route allows. */
const MAX_STREAMED_FIELD_BYTES = 16 * 1024 * 1024;

export function isForm(contentType: string): boolean {
  return [URL_ENCODED, MULTIPART].includes(mediaTypeOf(contentType));
}

export async function parseForm(bytes: Buffer, contentType: string | null, maxFields: number): Promise<FormData> {
  if (contentType !== null && !isForm(contentType))
    throw new HttpError(415, `The request body must be ${URL_ENCODED} or ${MULTIPART}`);
  if (contentType === null || mediaTypeOf(contentType) === URL_ENCODED)
    return parseUrlEncoded(bytes, contentType, maxFields);
  const form = new FormData();
  for await (const part of readParts([bytes].values(), contentType, { maxParts: maxFields, maxFieldBytes: Infinity })) {
    if (part.kind === 'field') form.append(part.name, part.value);
    else form.append(part.name, new File(await part.stream.toArray(), part.filename, { type: part.type }));
  }
  return form;
}

export async function* streamParts(body: RequestBody, headers: HttpHeaders): AsyncGenerator<FormPart> {
  const contentType = headers.get('content-type') ?? '';
  if (mediaTypeOf(contentType) !== MULTIPART) throw new HttpError(415, `The request body must be ${MULTIPART}`);
  if (codingsOf(headers.get('content-encoding')).length > 0) {
    throw new HttpError(415, 'A streamed form cannot have a Content-Encoding', {
      headers: { 'accept-encoding': 'identity' },
    });
  }
  const limits = { maxParts: body.limits.maxFormFields, maxFieldBytes: MAX_STREAMED_FIELD_BYTES };
  yield* readParts(body.stream()[Symbol.asyncIterator](), contentType, limits);
}
