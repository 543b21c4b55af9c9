import { anObject, aString, checkOptions, type Rules, required, rule } from '../base/options.js';
import type { Dispatch } from '../engine/contract.js';
import { collect } from '../http/body-stream.js';
import { HeaderList } from '../http/headers.js';
import { MemoryRequest } from '../http/memory-request.js';
import { isStream, Reply, reportedLength } from '../http/response.js';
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
  const request = new MemoryRequest({
    method: method.toUpperCase(),
    url,
    fields: given.flat(),
    peer: { address: remoteAddress, secure: false },
    body,
  });

  const { exchange } = request;
  const outcome = dispatch(exchange);
  request.isExpired = outcome instanceof Reply && body.length === 0 && !isStream(outcome.body);
  const reply = await outcome;
  const bytes = await collect(exchange.bodyToSend(reply) ?? null);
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
