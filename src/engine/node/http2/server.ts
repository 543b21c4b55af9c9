import {
  constants,
  createServer,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { ignore } from '../../../base/async.js';
import { awakeNow } from '../../awake-clock.js';
import { maxHeadBytes } from '../../framing.js';
import type { Traffic, Watched } from '../../traffic.js';
import { HEAD_TIMEOUT_MS } from '../carrier.js';
import { peerOf } from '../request.js';
import { Http2Stream } from './stream.js';

const MAX_STREAMS = 128;
/** Browsers send each cookie as a header of its own. */
const MAX_HEADERS = 300;
/** A reset stream frees its place at once while its handler goes on, so the limit on streams does not bound them. */
const MAX_RESETS = 500;
const RESET_WINDOW_MS = 10_000;
/**
 * Node 20 goes on counting the unsent piece of each cancelled response against the session's memory, and at last
 * refuses every stream. After this many, which is half of that memory, GOAWAY sends the client to a new connection.
 */
const MAX_CANCELLED_RESPONSES = 256;
const STREAM_WINDOW_BYTES = 256 * 1024;
/** Enough for every stream to have a piece waiting. Beyond it, Node refuses new streams. */
const MAX_SESSION_MEGABYTES = 64;

/** Speaks HTTP/2 on the sockets that it is given. */
export class Http2Server {
  readonly #traffic: Traffic;
  readonly #keepAliveMs: number;
  readonly #sessions = new Set<ServerHttp2Session>();
  readonly #server = createServer({
    maxHeaderListPairs: MAX_HEADERS,
    maxSessionMemory: MAX_SESSION_MEGABYTES,
    settings: {
      maxConcurrentStreams: MAX_STREAMS,
      maxHeaderListSize: maxHeadBytes(),
      initialWindowSize: STREAM_WINDOW_BYTES,
    },
  });

  constructor(traffic: Traffic, keepAliveMs: number) {
    this.#traffic = traffic;
    this.#keepAliveMs = keepAliveMs;
  }

  serve(socket: TLSSocket): void {
    // An HTTP/2 client that closes its sending side has left, and `node:http2` does not look for that.
    socket.allowHalfOpen = false;
    this.#server.once('session', (session) => this.#follow(session, socket));
    this.#server.emit('connection', socket);
  }

  /** Sends GOAWAY. Each client finishes its streams, and takes new ones to another connection. */
  drain(): void {
    for (const session of this.#sessions) session.close();
  }

  #follow(session: ServerHttp2Session, socket: TLSSocket): void {
    const peer = peerOf(socket);
    let openStreams = 0;
    let cancelledResponses = 0;
    let resets = { count: 0, since: 0 };
    let hasHadStream = false;
    let idleSince: number | undefined;
    const idleWatch: Watched = {
      tick: () => {
        if (openStreams > 0) return;
        idleSince ??= awakeNow();
        if (awakeNow() - idleSince < (hasHadStream ? this.#keepAliveMs : HEAD_TIMEOUT_MS)) return;
        session.destroy();
        socket.destroy();
      },
    };

    const countReset = (): void => {
      if (performance.now() - resets.since > RESET_WINDOW_MS) resets = { count: 0, since: performance.now() };
      if (++resets.count !== MAX_RESETS || session.destroyed) return;
      session.goaway(constants.NGHTTP2_ENHANCE_YOUR_CALM);
      setImmediate(() => session.destroy());
    };
    const onStream = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders, _: number, raw: string[]): void => {
      openStreams++;
      hasHadStream = true;
      idleSince = undefined;
      stream.on('close', () => {
        openStreams--;
        if (!stream.aborted && !stream.rstCode) return;
        countReset();
        if (stream.headersSent && ++cancelledResponses === MAX_CANCELLED_RESPONSES) session.close();
      });
      new Http2Stream(stream).serve(headers, raw, peer, this.#traffic);
    };

    this.#sessions.add(session);
    this.#traffic.watch(idleWatch);
    session.on('error', ignore).on('stream', onStream as () => void);
    // One paused upload must not use up the window of the whole connection.
    session.on('connect', () => session.destroyed || session.setLocalWindowSize(MAX_STREAMS * STREAM_WINDOW_BYTES));
    socket.on('close', () => {
      this.#sessions.delete(session);
      session.destroy();
      this.#traffic.unwatch(idleWatch);
    });
    if (this.#traffic.isDraining) session.close();
  }
}
