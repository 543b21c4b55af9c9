import { constants, type IncomingHttpHeaders, type OutgoingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { ignore } from '../../base/async.js';
import type { Reply } from '../../http/response/response.js';
import type { Framing } from '../framing.js';
import type { Channel } from './channel.js';
import { NodeRequest, type Peer } from './request.js';

/** RFC 9113 §8.2.2 forbids these. */
const CONNECTION_HEADERS = new Set(['keep-alive', 'proxy-connection', 'upgrade', 'te', 'http2-settings']);

/** Lines of one name are joined, since Node throws at a second line of many headers. */
function headersOf({ status, head: { lines } }: Reply): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = Object.assign(Object.create(null), { ':status': status });
  for (let index = 0; index < lines.length; index += 2) {
    const [name, value] = [lines[index] as string, (lines[index + 1] as string).trim()];
    const earlier = headers[name];
    if (name === 'set-cookie') headers[name] = [...((earlier as string[] | undefined) ?? []), value];
    else if (!CONNECTION_HEADERS.has(name)) headers[name] = earlier === undefined ? value : `${earlier}, ${value}`;
  }
  return headers;
}

export class Http2Channel implements Channel {
  readonly request: NodeRequest;
  readonly framing: Framing;
  readonly input: ServerHttp2Stream;
  readonly expectsContinue: boolean;
  readonly onAnswered = ignore;
  readonly flushHead = ignore;

  constructor(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, rawHeaders: readonly string[], peer: Peer) {
    const { ':method': method = '', ':path': target = '', ':authority': host, 'content-length': length } = headers;
    this.request = new NodeRequest({ method, target, protocol: 'HTTP/2.0', host, rawHeaders, byName: headers }, peer);
    const framing = stream.endAfterHeaders ? 0 : length === undefined ? 'chunked' : Number(length);
    this.framing = target.startsWith('/') ? framing : 'invalid';
    this.input = stream;
    this.expectsContinue = headers.expect?.toLowerCase() === '100-continue';
  }

  writeContinue(): void {
    if (this.#isOpen && !this.input.headersSent) this.input.additionalHeaders({ ':status': 100 });
  }

  whenFirst(ready: () => void): void {
    ready();
  }

  writeHead(reply: Reply, length: number | undefined): void {
    if (!this.#isOpen) return;
    const headers = headersOf(reply);
    if (length !== undefined) headers['content-length'] = length;
    this.input.respond(headers);
    // This sends GOAWAY, and lets the other streams finish.
    if (reply.head.asksToClose) this.input.session?.close();
  }

  write(bytes: Uint8Array, done: () => void): void {
    if (this.#isOpen) this.input.write(bytes, (error) => error || !this.#isOpen || done());
  }

  end(body: string | Uint8Array | undefined, done: () => void): void {
    const stream = this.input;
    // Node has ended the stream itself if the method or the status allows no body.
    if (stream.writableEnded && !stream.aborted) done();
    else if (this.#isOpen) stream.end(body ?? '', () => stream.aborted || stream.rstCode || done());
  }

  cut(): void {
    // `close` would first end the body as if it were whole.
    this.input.destroy(new Error('The response was cut short'));
  }

  release(isUploadUnfinished: boolean): void {
    if (isUploadUnfinished && this.#isOpen) this.input.close(constants.NGHTTP2_NO_ERROR);
  }

  /** A stream is closed a little before it says so, and then throws at any use. */
  get #isOpen(): boolean {
    return !this.input.closed && !this.input.destroyed;
  }
}
