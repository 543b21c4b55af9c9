import { anObject, aString, checkOptions, type Rules, required, rule } from '../base/options.js';
import type { Dispatch } from '../engine/socket-exchange.js';
import { collect, discardChunks } from '../http/body-stream.js';
import { HeaderList } from '../http/headers.js';
import { MemoryExchange } from '../http/memory-exchange.js';
import { isStream, sizeOf } from '../http/response.js';
import { isBodiless } from '../http/status.js';
import type { InjectedResponse, InjectOptions } from './types.js';

const INJECT_RULES: Rules<InjectOptions> = {
  method: aString,
  url: required(rule('a path that starts with "/"', (value) => typeof value === 'string' && value.startsWith('/'))),
  headers: anObject,
  body: rule('a string or bytes', (value) => typeof value === 'string' || value instanceof Uint8Array),
  remoteAddress: aString,
};

export async function inject(dispatch: Dispatch, options: InjectOptions): Promise<InjectedResponse> {
  checkOptions('inject', options, INJECT_RULES);
  const { method = 'GET', url, headers = {}, remoteAddress = '127.0.0.1' } = options;
  const body = Buffer.from(options.body ?? '');
  const implied = HeaderList.EMPTY.with({ host: 'localhost', 'content-length': body.length || null });
  const given = [...implied.with(headers)].filter(([, value]) => value !== '');
  const exchange = new MemoryExchange({
    method: method.toUpperCase(),
    url,
    fields: given.flat(),
    peer: { address: remoteAddress, secure: false },
    body,
  });

  const reply = await dispatch(exchange);
  const sendsBody = exchange.method !== 'HEAD' && !isBodiless(reply.status);
  if (!sendsBody && isStream(reply.body)) discardChunks(reply.body);
  const bytes = await collect(sendsBody ? reply.body : null);
  exchange.finish(reply, bytes.length);
  const length = isBodiless(reply.status) || isStream(reply.body) ? null : sizeOf(reply.body);
  return {
    status: reply.status,
    headers: reply.headers.with({ 'content-length': length }),
    bytes: () => bytes,
    text: () => bytes.toString(),
    json: <T>() => JSON.parse(bytes.toString()) as T,
  };
}
