import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Reply } from '../../http/response/response.js';
import type { Framing } from '../framing.js';
import type { Channel } from './channel.js';
import { NodeRequest, type Peer } from './request.js';

const ABSOLUTE_TARGET = /^https?:\/\/([^/?#@]+)(\/.*|\?.*)?$/i;
const PROTOCOLS = ['HTTP/1.0', 'HTTP/1.1'] as const;

export interface ChannelOwner {
  readonly peer: Peer;
  onAnswered(channel: Http1Channel, reply: Reply): void;
  onReleased(channel: Http1Channel): void;
}

function hasTwoHosts({ rawHeaders }: IncomingMessage): boolean {
  let count = 0;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] as string;
    if (name.length === 4 && name.toLowerCase() === 'host') count++;
  }
  return count > 1;
}

/** Node's parser has refused conflicting lengths already, but lets through codings that it does not undo. */
function framingOf({ headers, httpVersionMinor }: IncomingMessage): Framing {
  const coding = headers['transfer-encoding'];
  if (coding !== undefined) return coding.toLowerCase() === 'chunked' && httpVersionMinor > 0 ? 'chunked' : 'invalid';
  return Number(headers['content-length'] ?? 0);
}

export class Http1Channel implements Channel {
  readonly request: NodeRequest;
  readonly framing: Framing;
  readonly input: IncomingMessage;
  readonly expectsContinue: boolean;
  upgrade: Channel['upgrade'];
  readonly #res: ServerResponse;
  readonly #owner: ChannelOwner;
  #isHeadAscii = true;

  constructor(req: IncomingMessage, res: ServerResponse, expectsContinue: boolean, owner: ChannelOwner) {
    const { method = '', url = '', rawHeaders, headers: byName } = req;
    // RFC 9112 §3.2.2: the host in an absolute target takes the place of the header.
    const absolute = url.startsWith('/') ? null : ABSOLUTE_TARGET.exec(url);
    const host = absolute?.[1];
    const target = absolute ? (absolute[2] ?? '').replace(/^\/?/, '/') : url;
    const protocol = PROTOCOLS[req.httpVersionMinor] ?? PROTOCOLS[1];
    this.request = new NodeRequest({ method, target, protocol, host, rawHeaders, byName }, owner.peer);
    this.framing = target.startsWith('/') && !hasTwoHosts(req) ? framingOf(req) : 'invalid';
    this.input = req;
    this.expectsContinue = expectsContinue;
    this.#res = res;
    this.#owner = owner;
  }

  /** An interim response can be sent to any HTTP/1.1 client until the real one begins (RFC 9110 §15.2). */
  writeContinue(): void {
    if (!this.#res.headersSent && this.input.httpVersionMinor > 0) this.#res.writeContinue();
  }

  onAnswered(reply: Reply): void {
    this.#owner.onAnswered(this, reply);
  }

  whenFirst(ready: () => void): void {
    // Node sends what the response has gathered right after this event, and nothing may be written in between.
    if (this.#res.socket === null) this.#res.once('socket', () => process.nextTick(ready));
    else ready();
  }

  writeHead({ status, head }: Reply, length: number | undefined, closes: boolean): void {
    const lines = [...head.lines];
    // This comes last, because Node decodes a Content-Disposition that follows it.
    if (length !== undefined) lines.push('Content-Length', String(length));
    if (closes) lines.push('Connection', 'close');
    this.#isHeadAscii = head.isAscii;
    this.#res.writeHead(status, lines);
  }

  flushHead(): void {
    if (this.#isHeadAscii || this.input.method === 'HEAD') this.#res.flushHeaders();
    else this.#res.write(Buffer.alloc(0));
  }

  write(bytes: Uint8Array, done: () => void): void {
    this.#res.write(bytes, (error) => error || done());
  }

  end(body: string | Uint8Array | undefined, done: () => void): void {
    const res = this.#res;
    // Node encodes the head together with a string that follows it, and would encode those bytes twice.
    res.end(typeof body === 'string' && !this.#isHeadAscii ? Buffer.from(body) : body);
    if (res.socket?.writableLength === 0 && !res.socket.destroyed) done();
    else res.once('finish', () => this.input.socket.destroyed || done());
  }

  cut(): void {
    const { socket, httpVersionMinor } = this.input;
    // An HTTP/1.0 body of unknown size ends with its connection, so only a reset shows that it was cut.
    if (httpVersionMinor === 0 && !this.#owner.peer.client.secure && !socket.destroyed) socket.resetAndDestroy();
    else socket.destroy();
  }

  release(isUploadUnfinished: boolean): void {
    if (isUploadUnfinished) this.input.socket.destroy();
    this.#owner.onReleased(this);
  }
}
