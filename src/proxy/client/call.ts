import type { Readable } from 'node:stream';
import { afterBatch } from '../../base/batch.js';
import type { HeaderList } from '../../http/headers/headers.js';
import { SWITCHING_PROTOCOLS } from '../../http/websocket/upgrade.js';
import { type ParsedHead, parseResponseHead } from './heads.js';
import type { Connection, ConnectionUser, Pool } from './pool.js';
import { outlastRefusal } from './refused-upload.js';

/** Hears how a request to an upstream goes. After `onEnd` or `onFailure`, it hears nothing more. */
export interface CallListener {
  /** @param isReused The connection has waited in the pool, where the upstream may just have closed it. */
  onConnected(isReused: boolean): void;
  onUploadProgress(): void;
  /** The headers' values have one character for each byte. */
  onHead(status: number, headers: HeaderList): void;
  /** The chunk is valid only during the call. */
  onData(chunk: Buffer): void;
  onEnd(): void;
  onFailure(cause: unknown): void;
}

/** How a listener holds the upstream back, or gives up on it. */
export interface Flow {
  pause(): void;
  resume(): void;
  destroy(): void;
}

export interface OutgoingRequest {
  readonly method: string;
  /** From `requestHead`. */
  readonly head: string;
  readonly body?: Buffer | Readable | undefined;
  readonly isChunked?: boolean;
}

/**
 * One request and its response, on a pooled connection. The connection goes back only if both were whole and nothing
 * else came. From then on it is another request's, so every method of this one does nothing.
 */
export class Call implements ConnectionUser, Flow {
  readonly #pool: Pool;
  readonly #request: OutgoingRequest;
  readonly #listener: CallListener;
  #connection: Connection | undefined;
  #upload: Readable | undefined;
  #head: ParsedHead | undefined;
  #isSent = false;
  #isAnswered = false;

  /** @param connectEvent What a new socket emits once bytes can be sent. A failure before it uses up no part of a body. */
  constructor(pool: Pool, connectEvent: string, request: OutgoingRequest, listener: CallListener) {
    const connection = pool.take();
    this.#pool = pool;
    this.#request = request;
    this.#listener = listener;
    this.#connection = connection;
    connection.user = this;
    if (connection.isReused) this.#send(connection);
    else connection.socket.once(connectEvent, () => this.#send(connection));
  }

  pause(): void {
    this.#connection?.socket.pause();
  }

  resume(): void {
    this.#connection?.socket.resume();
  }

  destroy(): void {
    this.#release()?.socket.destroy();
  }

  onBytes(): void {
    try {
      while (this.#connection && !this.#isAnswered && this.#readNext(this.#connection));
    } catch (error) {
      this.#fail(error);
    }
    // What comes behind the answer, while the upload goes on, would pile up unread.
    if (this.#isAnswered && this.#connection?.parser.unparsedBytes) this.destroy();
  }

  onDrain(): void {
    this.#upload?.resume();
  }

  onSilence(): void {
    // The upstream has answered, and takes no more of the upload.
    if (this.#isAnswered) this.destroy();
  }

  onClosed(error: Error | undefined): void {
    if (error === undefined && this.#head?.framing === Infinity) this.#endAnswer();
    this.#fail(error ?? 'it closed the connection');
  }

  #send({ socket, isReused }: Connection): void {
    const { head, body, isChunked } = this.#request;
    this.#listener.onConnected(isReused);
    if (body === undefined || Buffer.isBuffer(body)) {
      afterBatch(() => socket.write(body ? Buffer.concat([Buffer.from(head, 'latin1'), body]) : head, 'latin1'));
      this.#isSent = true;
      return;
    }
    outlastRefusal(socket);
    socket.write(head, 'latin1');
    this.#upload = body;
    body.on('data', (chunk: Buffer) => {
      if (this.#connection === undefined) return;
      const framed = isChunked ? [`${chunk.length.toString(16)}\r\n`, chunk, '\r\n'] : [chunk];
      socket.cork();
      for (const piece of framed) socket.write(piece);
      socket.uncork();
      if (socket.writableNeedDrain) body.pause();
      this.#listener.onUploadProgress();
    });
    body.on('error', () => this.destroy());
    body.on('end', () => {
      if (this.#connection && isChunked) socket.write('0\r\n\r\n');
      this.#isSent = true;
      this.#finishIfDone();
    });
  }

  /** Tells whether there may be more to read. */
  #readNext({ parser }: Connection): boolean {
    if (this.#head === undefined) {
      const text = parser.readHeadText();
      if (text === undefined) return false;
      const head = parseResponseHead(text, this.#request.method === 'HEAD');
      if (head.status === SWITCHING_PROTOCOLS) throw new Error('it switched protocols unasked');
      if (head.status < 200) return true;
      this.#head = head;
      parser.expectBody(head.framing);
      this.#listener.onHead(head.status, head.headers);
      return true;
    }
    const chunk = parser.readBody();
    if (chunk) this.#listener.onData(chunk);
    if (!parser.isInBody) this.#endAnswer();
    return chunk !== undefined;
  }

  #endAnswer(): void {
    if (this.#connection === undefined || this.#isAnswered) return;
    this.#isAnswered = true;
    this.#listener.onEnd();
    this.#finishIfDone();
  }

  #finishIfDone(): void {
    const connection = this.#isSent && this.#isAnswered ? this.#release() : undefined;
    if (connection === undefined) return;
    const { socket, parser } = connection;
    const isClean = parser.unparsedBytes === 0 && socket.writableLength === 0;
    if (isClean && !this.#head?.isLast && !socket.destroyed) this.#pool.giveBack(connection);
    else socket.destroySoon();
  }

  #fail(cause: unknown): void {
    if (this.#connection === undefined) return;
    this.destroy();
    if (!this.#isAnswered) this.#listener.onFailure(cause);
  }

  #release(): Connection | undefined {
    const connection = this.#connection;
    if (connection) connection.user = undefined;
    this.#connection = undefined;
    this.#upload?.pause();
    return connection;
  }
}
