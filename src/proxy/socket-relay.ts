import type { ClientRequest, IncomingMessage } from 'node:http';
import type { WebSocket } from 'ws';
import { lazyRequire } from '../base/require.js';
import type { Exchange } from '../http/exchange/exchange.js';
import type { LiveConnection } from '../http/exchange/server-context.js';
import { HeaderList, headerBytes, TOKEN } from '../http/headers/headers.js';
import { HttpError } from '../http/response/http-error.js';
import { Reply, ResponseHead } from '../http/response/response.js';
import {
  BAD_GATEWAY,
  MAX_REASON_BYTES,
  maySend,
  NO_STATUS,
  NORMAL,
  TRY_AGAIN_LATER,
} from '../http/websocket/close-codes.js';
import type { SocketSettings, Wire, WireListener } from '../http/websocket/upgrade.js';
import { SWITCHING_PROTOCOLS } from '../http/websocket/upgrade.js';
import type { Errand } from './attempt.js';
import { Attempt } from './attempt.js';
import type { Upstream } from './upstream.js';

const MIB = 1024 * 1024;
/** A side that has this much waiting for it holds the other back. */
const HIGH_WATER_BYTES = MIB;
/** uWebSockets.js cannot hold a client back, so there a socket is closed once this much waits for its upstream. */
const MAX_BACKLOG_BYTES = 32 * MIB;

export const RELAY_SETTINGS: SocketSettings = { maxMessageBytes: 16 * MIB, idleTimeoutMs: 120_000, compress: false };

/** Passes messages and close codes between a client's WebSocket and the one to its upstream. */
class SocketRelay implements WireListener, LiveConnection {
  readonly #client: Wire;
  readonly #upstream: WebSocket;
  #release: (() => void) | undefined;

  constructor(client: Wire, upstream: WebSocket, exchange: Exchange) {
    this.#client = client;
    this.#upstream = upstream;
    this.#release = exchange.keepOpen(this);
    upstream.on('message', (bytes: Buffer, isBinary) => {
      if (!client.send(isBinary ? bytes : bytes.toString()) && client.bufferedBytes > HIGH_WATER_BYTES)
        upstream.pause();
    });
    upstream.on('close', (code, reason) =>
      this.end(maySend(code) ? code : code === NO_STATUS ? NORMAL : BAD_GATEWAY, reason.toString()),
    );
    if (upstream.readyState === upstream.CLOSED) queueMicrotask(() => this.end(BAD_GATEWAY, ''));
    upstream.resume();
  }

  onMessage(message: string | Buffer): void {
    const upstream = this.#upstream;
    upstream.send(message, () => upstream.bufferedAmount > HIGH_WATER_BYTES || this.#client.setFlow?.(true));
    if (upstream.bufferedAmount > MAX_BACKLOG_BYTES) this.end(TRY_AGAIN_LATER, 'The upstream fell behind');
    else if (upstream.bufferedAmount > HIGH_WATER_BYTES) this.#client.setFlow?.(false);
  }

  onPing(): void {
    // Pongs pile up for a client that never reads.
    if (this.#client.bufferedBytes > MAX_BACKLOG_BYTES) this.end(TRY_AGAIN_LATER, 'The reader fell behind');
  }

  onDrain(): void {
    if (this.#upstream.isPaused && this.#client.bufferedBytes <= HIGH_WATER_BYTES) this.#upstream.resume();
  }

  onClose(code: number, reason: string): void {
    const upstream = this.#upstream;
    if (this.#release === undefined) return;
    this.#release();
    this.#release = undefined;
    // A paused socket would never read the answer to its close frame.
    upstream.removeAllListeners('message').resume();
    if (code === NO_STATUS) upstream.close();
    else if (maySend(code) && Buffer.byteLength(reason) <= MAX_REASON_BYTES) upstream.close(code, reason);
    else upstream.terminate();
  }

  end(code: number, reason: string): void {
    this.onClose(code, reason);
    this.#client.setFlow?.(true);
    this.#client.close(code, reason);
  }
}

function headersOf({ rawHeaders }: IncomingMessage): HeaderList {
  return new HeaderList(rawHeaders.map((text, index) => (index % 2 === 0 ? text.toLowerCase() : text)));
}

function offeredProtocols({ req }: Errand): string[] {
  const names = req.headers.get('sec-websocket-protocol')?.split(',') ?? [];
  const offered = names.map((name) => name.trim());
  if (!offered.every((name) => TOKEN.test(name))) throw new HttpError(400, 'A subprotocol is malformed');
  return [...new Set(offered)];
}

function connect(errand: Errand, upstream: Upstream, offered: readonly string[]): [WebSocket, ClientRequest] {
  const { WebSocket } = lazyRequire('ws') as typeof import('ws');
  let request: ClientRequest | undefined;
  const socket = new WebSocket(`${upstream.isSecure ? 'wss' : 'ws'}://${upstream.host}`, {
    perMessageDeflate: false,
    maxPayload: RELAY_SETTINGS.maxMessageBytes,
    createConnection: () => upstream.connect(),
    // The path and the headers are set here, where `ws` no longer parses or merges them.
    finishRequest: (unsent) => {
      request = unsent;
      unsent.path = upstream.basePath + errand.target.path;
      unsent.removeHeader('host');
      for (const [name, value] of new HeaderList(errand.headersFor(upstream)))
        if (!name.startsWith('sec-websocket-')) unsent.appendHeader(name, headerBytes(value));
      if (offered.length > 0) unsent.setHeader('sec-websocket-protocol', offered.join(', '));
    },
  });
  return [socket, request as ClientRequest];
}

/** Opens the upstream's socket first, so that the client gets its subprotocol, its cookies or its refusal. */
export function relaySocket(errand: Errand, upstream: Upstream, onClosed: () => void): Promise<Reply> {
  const { exchange } = errand.req;
  const key = errand.req.firstHeader('sec-websocket-key');
  const offered = offeredProtocols(errand);
  const [socket, request] = connect(errand, upstream, offered);
  const attempt = new Attempt(errand, upstream);
  let relay: SocketRelay | undefined;
  let refusal: IncomingMessage | undefined;
  // Once the socket is open, a client that leaves is the relay's concern.
  attempt.watch({
    pause: () => refusal?.pause(),
    resume: () => refusal?.resume(),
    destroy: () => relay ?? socket.terminate(),
  });
  request.end().on('socket', (connection) => connection.once(upstream.connectEvent, () => attempt.onConnected(false)));
  let head: ResponseHead | undefined;
  let protocol = '';
  socket.on('error', (error) => attempt.onFailure(error)).on('close', onClosed);
  socket.on('unexpected-response', (_, response) => {
    response.on('close', () => socket.terminate());
    refusal = response.on('data', (chunk: Buffer) => attempt.onData(chunk)).on('end', () => attempt.onEnd());
    response.on('error', (error) => attempt.onFailure(error));
    attempt.onHead(response.statusCode as number, headersOf(response));
  });
  socket.on('upgrade', (response) => {
    head = attempt.headOf(SWITCHING_PROTOCOLS, headersOf(response));
    // `ws` would refuse an upstream that picks none of the subprotocols, which RFC 6455 allows. So it is told of none.
    protocol = response.headers['sec-websocket-protocol'] ?? '';
    delete response.headers['sec-websocket-protocol'];
    if (protocol && !offered.includes(protocol)) attempt.onFailure('it chose a subprotocol that was not offered');
  });
  socket.on('open', () => {
    socket.pause();
    const open = (wire: Wire): WireListener => {
      relay = new SocketRelay(wire, socket, exchange);
      return relay;
    };
    exchange.upgrade = { settings: RELAY_SETTINGS, key, protocol, extensions: '', open };
    // A filter may answer otherwise, or the client may leave. An engine opens the socket right after the exchange ends.
    exchange.onFinish(() => setImmediate(() => relay ?? socket.terminate()));
    const fields = [...(head?.headers ?? [])].filter(([name]) => !name.startsWith('sec-websocket-')).flat();
    attempt.succeed(new Reply(new ResponseHead(SWITCHING_PROTOCOLS, new HeaderList(fields), true), null));
  });
  return attempt.outcome;
}
