import { type Awaitable, andThen } from '../base/async.js';
import { invalidArgument } from '../base/errors.js';
import { aBoolean, anInteger, either, listOf, oneOf, type Rules, rule } from '../base/options.js';
import type { Handler } from '../http/contracts.js';
import { routed } from '../http/exchange/routed-request.js';
import { TOKEN } from '../http/headers/headers.js';
import { withNeeds } from '../http/needs.js';
import type { HttpRequest } from '../http/request/request.js';
import { type HttpResponse, Reply } from '../http/response/response.js';
import { handshakeRefusal, SWITCHING } from '../http/websocket/handshake.js';
import type { SocketSettings } from '../http/websocket/upgrade.js';
import { LiveSocket } from './live-socket.js';
import type { Topics } from './topics.js';
import type { SocketHandlers, SocketOptions } from './types.js';

const MIB = 1024 * 1024;
const HANDLER_NAMES = ['open', 'message', 'drain', 'close'];

export const SOCKET_RULES: Rules<SocketOptions> = {
  protocols: listOf(rule('a token such as "chat.v2"', (value) => typeof value === 'string' && TOKEN.test(value))),
  compress: aBoolean,
  maxMessageBytes: anInteger(1, 256 * MIB),
  maxBacklogBytes: anInteger(1, 1024 * MIB),
  // uWebSockets.js ends the process at any other value.
  idleTimeoutMs: either(oneOf(0), anInteger(8000, 960_000)),
};

export type Acceptor = (req: HttpRequest) => Awaitable<SocketHandlers | HttpResponse | null>;

export function socketSettingsOf({
  maxMessageBytes = MIB,
  idleTimeoutMs = 120_000,
  compress = false,
}: SocketOptions): SocketSettings {
  return { maxMessageBytes, idleTimeoutMs, compress };
}

/** A misspelt handler would otherwise never be called, and nothing would say why. */
function checkHandlers(handlers: object): void {
  const isPlain = Object.getPrototypeOf(handlers) === Object.prototype;
  const stray = isPlain
    ? Object.entries(handlers).find(([name, value]) => /^(on.|error$)/.test(name) && typeof value === 'function')
    : undefined;
  const isCallable = (name: string): boolean => ['function', 'undefined'].includes(typeof Reflect.get(handlers, name));
  if (stray || !HANDLER_NAMES.every(isCallable))
    throw invalidArgument(`A WebSocket's handlers are the functions ${HANDLER_NAMES.join(', ')}`);
}

/** Makes an ordinary handler of a `websocket` route's function, so that filters and guards apply as to any other. */
export function handshakeHandler(
  accept: Acceptor,
  options: SocketOptions,
  settings: SocketSettings,
  topics: Topics,
): Handler {
  const { protocols = [], maxBacklogBytes = 8 * MIB } = options;
  return withNeeds<Handler>({ atOnce: ['headers'], callsLater: [accept] }, (given) => {
    const req = routed(given);
    const refusal = handshakeRefusal(req);
    if (refusal) return refusal;
    const offered =
      protocols.length === 0
        ? []
        : (req.headers.get('sec-websocket-protocol') ?? '').split(',').map((name) => name.trim());
    const protocol = protocols.find((name) => offered.includes(name)) ?? '';
    const [key, extensions] = [req.firstHeader('sec-websocket-key'), req.firstHeader('sec-websocket-extensions')];

    return andThen(accept(req), (handlers) => {
      if (
        typeof handlers !== 'object' ||
        handlers === null ||
        handlers instanceof Reply ||
        Symbol.toStringTag in handlers
      )
        return handlers as HttpResponse | null;
      checkHandlers(handlers);
      const setup = { req, handlers: handlers as SocketHandlers, topics, protocol, maxBacklogBytes };
      req.exchange.upgrade = { settings, key, protocol, extensions, open: (wire) => new LiveSocket(wire, setup) };
      return SWITCHING;
    });
  });
}
