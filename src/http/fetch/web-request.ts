import type { Exchange } from '../exchange/exchange.js';
import type { RoutedRequest } from '../exchange/routed-request.js';
import { headerBytes, hostOf } from '../headers/headers.js';
import { INNER_SLASH, visiblePath } from '../request/path.js';
import { ChunkReader } from '../response/body-stream.js';
import { HttpError } from '../response/http-error.js';

/** A path that reads the same encoded and decoded. */
const PLAIN_PATH = /^[\w/.~-]*$/;

/** It is built from the path that the guards saw. `URL` reads the raw one otherwise: to it, a backslash is a slash. */
function pathOf({ path, routingKey }: RoutedRequest): string {
  if (PLAIN_PATH.test(path)) return path;
  const adapted = routingKey.includes(INNER_SLASH) ? path.replaceAll('%2F', INNER_SLASH) : path;
  return (path === visiblePath(routingKey) ? routingKey : adapted)
    .split(INNER_SLASH)
    .map((piece) => encodeURI(piece).replace(/[?#]/g, encodeURIComponent))
    .join('%2F');
}

function urlOf(req: RoutedRequest): string {
  const host = hostOf(req.headerList);
  if (host === undefined) throw new HttpError(400, 'The Host header is not a host name');
  const query = req.queryText.replaceAll('#', '%23');
  return `${req.secure ? 'https' : 'http'}://${host}${pathOf(req)}${query && `?${query}`}`;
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

/** Makes a signal that has no controller at hand look aborted to those who follow it. */
function markAborted(signal: AbortSignal, reason: unknown): void {
  Object.defineProperties(signal, { aborted: { value: true }, reason: { value: reason } });
  signal.dispatchEvent(new Event('abort'));
}

/**
 * Giving a `Request` a signal costs 11 µs, more than all the rest of it, and few requests are ever aborted. So this one
 * is given none, and its `signal` is the exchange's, which is made when it is first read. A copy, as `new Request(request)`
 * and `fetch(request)` make, follows the signal that every `Request` has inside, which is therefore marked at an abort.
 */
function defineRequestClass(): new (url: string, init: RequestInit, exchange: Exchange) => Request {
  const innerSignalOf = (request: Request): AbortSignal => Reflect.get(Request.prototype, 'signal', request);
  const probe = new Request('http://localhost');
  const copy = new Request(probe);
  markAborted(innerSignalOf(probe), undefined);
  // Should a later Node's copies follow in some other way, the signal is given after all.
  const needsSignal = !copy.signal.aborted;

  // Node's types declare `signal` and `clone` as fields, which a class could not override.
  return class MountedRequest extends (Request as new (url: string, init: RequestInit) => object) {
    readonly #exchange: Exchange;

    constructor(url: string, init: RequestInit, exchange: Exchange) {
      super(url, needsSignal ? { ...init, signal: exchange.signal } : init);
      this.#exchange = exchange;
      exchange.onAbort(() => markAborted(innerSignalOf(this as unknown as Request), exchange.signal.reason));
    }

    get signal(): AbortSignal {
      return this.#exchange.signal;
    }

    clone(): Request {
      const copy = new Request(Request.prototype.clone.call(this), { signal: this.signal });
      // A signal holds its followers weakly, so if this copy were collected, a copy of it would never be aborted.
      this.#exchange.onAbort(() => copy);
      return copy;
    }
  } as unknown as ReturnType<typeof defineRequestClass>;
}

/** It is defined at its first use, since reading the global `Request` loads all of `fetch`. */
let MountedRequest: ReturnType<typeof defineRequestClass> | undefined;

export function webRequestOf(req: RoutedRequest): Request {
  const { method, exchange } = req;
  // `Request` refuses these three, and would turn `delete`, which no guard on a DELETE route covers, into `DELETE`.
  if (/^(CONNECT|TRAC[EK])$|[a-z]/.test(method)) throw new HttpError(501);
  MountedRequest ??= defineRequestClass();
  const init: RequestInit = method === 'GET' ? {} : { method, body: bodyOf(req), duplex: 'half' };
  const request = new MountedRequest(urlOf(req), init, exchange);
  // Appending costs half as much as giving the headers to the constructor.
  const { headers } = request;
  const { fields } = req.headerList;
  for (let index = 0; index < fields.length; index += 2)
    headers.append(fields[index] as string, headerBytes(fields[index + 1] as string));
  return request;
}
