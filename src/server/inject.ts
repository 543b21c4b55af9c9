import { Readable } from 'node:stream';
import { invalidArgument } from '../base/errors.js';
import { aBoolean, anObject, aString, checkOptions, type Rules, required, rule } from '../base/options.js';
import type { Service } from '../engine/contract.js';
import type { Exchange } from '../http/exchange/exchange.js';
import { MemoryRequest } from '../http/exchange/memory-request.js';
import { HeaderList } from '../http/headers/headers.js';
import { ChunkReader, collect } from '../http/response/body-stream.js';
import { isStream, Reply, reportedLength } from '../http/response/response.js';
import type { InjectedResponse, InjectedStream, InjectOptions } from './types.js';

type Options = InjectOptions & { stream?: boolean };

const INJECT_RULES: Rules<Options> = {
  method: aString,
  url: required(rule('a path that starts with "/"', (value) => typeof value === 'string' && value.startsWith('/'))),
  headers: anObject,
  body: rule(
    'a string, bytes, FormData or URLSearchParams',
    (value) =>
      typeof value === 'string' ||
      value instanceof Uint8Array ||
      value instanceof URLSearchParams ||
      value instanceof FormData,
  ),
  json: rule('a value that has a JSON form', (value) => !['function', 'symbol'].includes(typeof value)),
  stream: aBoolean,
  remoteAddress: aString,
};

async function contentOf({ body = '', json }: Options): Promise<[bytes: Buffer, type: string | null]> {
  if (json !== undefined && body !== '') throw invalidArgument('inject: give "body" or "json", not both');
  if (json !== undefined) return [Buffer.from(JSON.stringify(json)), 'application/json'];
  if (typeof body === 'string' || body instanceof Uint8Array) return [Buffer.from(body), null];
  const encoded = new Response(body);
  return [Buffer.from(await encoded.arrayBuffer()), encoded.headers.get('content-type')];
}

function piecesOf(reply: Reply, exchange: Exchange): AsyncIterableIterator<Buffer> {
  const body = exchange.bodyToSend(reply) ?? '';
  const isWhole = typeof body === 'string' || body instanceof Uint8Array;
  const reader = new ChunkReader(isWhole ? Readable.from(body.length > 0 ? [body] : []) : body);
  let sentBytes = 0;
  const end = (wasLeft: boolean): IteratorResult<Buffer> => {
    exchange.inContext(reader.cancel, reader);
    if (wasLeft) exchange.abort();
    exchange.finish(reply, sentBytes);
    return { done: true, value: undefined };
  };
  return {
    async next() {
      const piece = await exchange.inContext(reader.read, reader).catch((error: unknown) => {
        end(true);
        throw error;
      });
      sentBytes += piece?.length ?? 0;
      return piece ? { done: false, value: Buffer.from(piece) } : end(false);
    },
    return: async () => end(true),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

export async function inject(
  { dispatch, context }: Service,
  options: Options,
): Promise<InjectedResponse | InjectedStream> {
  checkOptions('inject', options, INJECT_RULES);
  const { method = 'GET', url, headers = {}, remoteAddress = '127.0.0.1' } = options;
  const [body, type] = await contentOf(options);
  const implied = HeaderList.EMPTY.with({
    host: 'localhost',
    'content-type': type,
    'content-length': body.length || null,
  });
  const given = [...implied.with(headers)].filter(([, value]) => value !== '');
  const request = new MemoryRequest(
    {
      method: method.toUpperCase(),
      url,
      fields: given.flat(),
      peer: { address: remoteAddress, secure: false },
      body,
    },
    context,
  );

  const { exchange } = request;
  const outcome = dispatch(exchange);
  request.isExpired = outcome instanceof Reply && body.length === 0 && !isStream(outcome.body);
  const reply = await outcome;
  if (options.stream) return { status: reply.status, headers: reply.headers, body: piecesOf(reply, exchange) };
  const collecting = exchange.inContext(() => collect(exchange.bodyToSend(reply) ?? null));
  const bytes = await collecting.catch((error: unknown) => {
    exchange.abort();
    exchange.finish(reply, 0);
    throw error;
  });
  exchange.finish(reply, bytes.length);
  const length = exchange.bodyToSend(reply) === null ? 0 : reportedLength(reply);
  return {
    status: reply.status,
    headers: reply.headers.with({ 'content-length': length }),
    bytes: () => bytes,
    text: () => bytes.toString(),
    json: <T>() => JSON.parse(bytes.toString()) as T,
  };
}
