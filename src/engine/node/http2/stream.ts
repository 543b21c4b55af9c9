import { constants, type IncomingHttpHeaders, type OutgoingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { ignore } from '../../../base/async.js';
import { detached } from '../../../base/text.js';
import { logFailure } from '../../../http/exchange/error-reply.js';
import { headerBytes, headerText } from '../../../http/headers/headers.js';
import { isEngineHeader, type Reply } from '../../../http/response/response.js';
import { BAD_FRAMING } from '../../framing.js';
import type { Traffic } from '../../traffic.js';
import type { Carrier, ResponseWriter, WriteListener } from '../carrier.js';
import { NodeChannel } from '../channel.js';
import type { Peer, RequestHead } from '../request.js';
import type { NodeUpload } from '../upload.js';

/** RFC 9113 §8.2.2 forbids these. */
const CONNECTION_HEADERS = new Set(['keep-alive', 'proxy-connection', 'upgrade', 'te', 'http2-settings']);

const HEAD_TOO_LARGE = 'The head of the response is larger than the 64 KiB that HTTP/2 can send';

/** Lines of one name are joined, since Node throws at a second line of many headers. */
function headersOf(reply: Reply): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = Object.assign(Object.create(null), { ':status': reply.status });
  const { fields } = reply.headers;
  for (let index = 0; index < fields.length; index += 2) {
    const [name, text] = [fields[index] as string, (fields[index + 1] as string).trim()];
    const value = reply.head.isAscii ? text : headerBytes(text);
    const earlier = headers[name];
    if (name === 'set-cookie') headers[name] = [...((earlier as string[] | undefined) ?? []), value];
    else if (!CONNECTION_HEADERS.has(name) && !isEngineHeader(name))
      headers[name] = earlier === undefined ? value : `${earlier}, ${value}`;
  }
  return headers;
}

class Http2Head implements RequestHead {
  readonly protocol = 'HTTP/2.0';
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly authority: string | undefined;
  readonly fieldCount: number;
  readonly #raw: readonly string[];

  /** @param raw Names and values in turn. */
  constructor(
    { ':method': method = '', ':path': path = '', ':authority': authority }: IncomingHttpHeaders,
    raw: readonly string[],
  ) {
    const target = headerText(path);
    const queryAt = target.includes('?') ? target.indexOf('?') : target.length;
    this.method = method;
    this.path = detached(target.slice(0, queryAt));
    this.query = target.slice(queryAt + 1);
    this.authority = authority;
    this.fieldCount = raw.length / 2;
    this.#raw = raw;
  }

  nameAt(index: number): string {
    return this.#raw[2 * index] as string;
  }

  valueAt(index: number): string {
    return this.#raw[2 * index + 1] as string;
  }

  indexOf(lowerCaseName: string, from: number): number {
    if (lowerCaseName.startsWith(':')) return -1;
    for (let index = from; index < this.fieldCount; index++) if (this.nameAt(index) === lowerCaseName) return index;
    return -1;
  }
}

/** Carries one exchange over an HTTP/2 stream. */
export class Http2Stream implements Carrier, ResponseWriter {
  readonly writer = this;
  readonly flushHead = ignore;
  readonly #stream: ServerHttp2Stream;

  constructor(stream: ServerHttp2Stream) {
    this.#stream = stream;
  }

  serve(headers: IncomingHttpHeaders, raw: readonly string[], peer: Peer, traffic: Traffic): void {
    const stream = this.#stream;
    const head = new Http2Head(headers, raw);
    const channel = new NodeChannel(head, peer, this, traffic);
    // 'close' waits for unread input, so a reset is heard at 'aborted' first.
    stream.on('error', ignore).on('aborted', () => stream.destroy());
    stream.on('close', () => channel.abort());
    stream.on('frameError', (_type, code) => {
      const cause = code === constants.NGHTTP2_FRAME_SIZE_ERROR ? HEAD_TOO_LARGE : `HTTP/2 error ${code}`;
      logFailure(cause, channel.exchange, 'could not be answered');
    });
    const length = headers['content-length'];
    const framing = stream.endAfterHeaders ? 0 : length === undefined ? 'chunked' : Number(length);
    const isPath = head.path.startsWith('/');
    if (isPath && framing !== 0)
      this.#feed(channel.expectBody(framing, headers.expect?.toLowerCase() === '100-continue'));
    channel.begin(isPath ? undefined : BAD_FRAMING);
  }

  pause(): void {
    this.#stream.pause();
  }

  resume(): void {
    this.#stream.resume();
  }

  writeContinue(): void {
    if (this.#isOpen() && !this.#stream.headersSent) this.#stream.additionalHeaders({ ':status': 100 });
  }

  writeHead(reply: Reply, length: number | undefined): void {
    if (!this.#isOpen()) return;
    const headers = headersOf(reply);
    if (length !== undefined) headers['content-length'] = length;
    this.#stream.respond(headers);
    // This sends GOAWAY, and lets the other streams finish.
    if (reply.head.asksToClose) this.#stream.session?.close();
  }

  write(bytes: Uint8Array, listener: WriteListener): void {
    if (this.#isOpen()) this.#stream.write(bytes, (error) => error || !this.#isOpen() || listener.onTaken());
  }

  end(body: string | Uint8Array | undefined, listener: WriteListener): void {
    const stream = this.#stream;
    // Node has ended the stream itself if the method or the status allows no body.
    if (stream.writableEnded && !stream.aborted) listener.onTaken();
    else if (this.#isOpen()) stream.end(body ?? '', () => stream.aborted || stream.rstCode || listener.onTaken());
  }

  cut(): void {
    // `close` would first end the body as if it were whole.
    this.#stream.destroy(new Error('The response was cut short'));
  }

  release(isUploadUnfinished: boolean): void {
    if (isUploadUnfinished && this.#isOpen()) this.#stream.close(constants.NGHTTP2_NO_ERROR);
  }

  #feed(upload: NodeUpload): void {
    const stream = this.#stream;
    let receivedBytes = 0;
    stream.on('data', (chunk: Buffer) => {
      receivedBytes += chunk.length;
      upload.receive(chunk);
    });
    // Node also ends the input of a stream that its client has reset.
    stream.on(
      'end',
      () => stream.aborted || stream.rstCode || receivedBytes < upload.body.declaredBytes || upload.end(),
    );
  }

  /** A stream is closed a little before it says so, and then throws at any use. */
  #isOpen(): boolean {
    return !this.#stream.closed && !this.#stream.destroyed;
  }
}
