import type { Awaitable } from '../../base/async.js';
import { invalidArgument } from '../../base/errors.js';
import { aFunction, checkArgument } from '../../base/options.js';
import { tooLarge } from '../body/request-body.js';
import type { Handler } from '../contracts.js';
import type { RoutedRequest } from '../exchange/routed-request.js';
import { hostOf } from '../headers/headers.js';
import { readyMade } from '../ready-made.js';
import { INNER_SLASH, visiblePath } from '../request/path.js';
import type { HttpRequest } from '../request/request.js';
import { ChunkReader } from '../response/body-stream.js';
import { HttpError } from '../response/http-error.js';
import { isWebResponse, replyFrom } from './web-response.js';

/** It is built from the path that the guards saw. `URL` reads the raw one otherwise: to it, a backslash is a slash. */
function urlOf(req: RoutedRequest): string {
  const { routingKey } = req;
  const { source } = req.exchange;
  const adapted = routingKey.includes(INNER_SLASH) ? req.path.replaceAll('%2F', INNER_SLASH) : req.path;
  const path = (req.path === visiblePath(routingKey) ? routingKey : adapted)
    .split(INNER_SLASH)
    .map((piece) => encodeURI(piece).replace(/[?#]/g, encodeURIComponent))
    .join('%2F');
  const isAdapted = String(req.query) !== String(new URLSearchParams(source.rawQuery));
  const query = isAdapted ? String(req.query) : source.rawQuery.replaceAll('#', '%23');
  const host = hostOf(req.headers);
  if (host === undefined) throw new HttpError(400, 'The Host header is not a host name');
  return `${req.secure ? 'https' : 'http'}://${host}${path}${query && `?${query}`}`;
}

/** Nothing is read until the function asks, so a client that waits for `100 Continue` can be refused first. */
function bodyOf(req: RoutedRequest): ReadableStream<Uint8Array> | undefined {
  if (req.method === 'GET' || req.method === 'HEAD' || req.exchange.source.body === undefined) return undefined;
  let reader: ChunkReader | undefined;
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    reader ??= new ChunkReader(req.stream());
    const chunk = await reader.read();
    if (chunk) controller.enqueue(chunk);
    else controller.close();
  };
  return new ReadableStream({ pull, cancel: () => reader?.cancel() }, { highWaterMark: 0 });
}

/**
 * Mounts a function from a web `Request` to a web `Response`, as Hono and tRPC offer. It sees the whole path, and gets
 * Turnpike's own request as its second argument.
 *
 * @example server.context('/api', fetchHandler(app.fetch));
 */
export function fetchHandler(answer: (request: Request, req: HttpRequest) => Awaitable<Response>): Handler {
  checkArgument('fetchHandler', 'the function', answer, aFunction);
  return readyMade(async (req) => {
    const { method, signal, exchange } = req;
    // `Request` refuses these three, and would turn `delete`, which no guard on a DELETE route covers, into `DELETE`.
    if (/^(CONNECT|TRAC[EK])$|[a-z]/.test(method)) throw new HttpError(501);
    // `Headers` takes one character for each byte.
    const headers = [...req.headers].map(([name, value]): [string, string] => [
      name,
      Buffer.from(value).toString('latin1'),
    ]);
    const request = new Request(urlOf(req), { method, headers, signal, body: bodyOf(req), duplex: 'half' });
    // A Request follows its signal only while something holds it, and the function may keep just `request.signal`.
    exchange.onFinish(() => request);
    const response = await answer(request, req);
    if (!isWebResponse(response)) throw invalidArgument('fetchHandler: the function must give a web Response');
    const reply = await replyFrom(response, exchange);
    // A framework would report a body over the limit as its own failure.
    const { body } = exchange.source;
    if (body?.isTooLarge) throw tooLarge(body.limit);
    return reply;
  });
}
