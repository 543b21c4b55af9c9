import type { OnReadOpts, Socket } from 'node:net';
import { inBatch } from '../../base/batch.js';
import { NO_BYTES } from '../../base/text.js';
import { MessageParser } from '../../http/http1/message-parser.js';
import { RESPONSE_CHUNK_LINE } from '../../http/http1/syntax.js';

/** Shorter than the 5 s after which Node's servers close an idle connection, so that a request rarely meets one closing. */
const IDLE_MS = 4000;
const MAX_IDLE_CONNECTIONS = 256;
const MAX_HEAD_BYTES = 256 * 1024;

/**
 * Every connection reads into this, and what it needs later is copied out at once. A socket that reads in this way stops the
 * moment that it is paused, where a stream would first fill a buffer of its own.
 */
const READ_BUFFER = Buffer.allocUnsafeSlow(32 * 1024);

type Connect = (onread: OnReadOpts) => Socket;

/** The request that has a connection at the moment. */
export interface ConnectionUser {
  onBytes(): void;
  onDrain(): void;
  /** Nothing has been sent or received for some seconds. */
  onSilence(): void;
  /** There is no error if the upstream closed in good order. */
  onClosed(error: Error | undefined): void;
}

/** A socket to an upstream. Its listeners are set once, and pass each event on to its present user. */
export class Connection {
  readonly socket: Socket;
  readonly parser = new MessageParser(MAX_HEAD_BYTES, RESPONSE_CHUNK_LINE);
  user: ConnectionUser | undefined;
  isReused = false;

  constructor(connect: Connect, onGone: () => void) {
    const takeInput = (): void => this.user?.onBytes();
    const close = (error?: Error): void => {
      takeInput();
      socket.destroy();
      onGone();
      this.user?.onClosed(error);
    };
    const callback = (length: number): boolean => {
      const beginsAnswer = this.parser.isBetweenMessages;
      this.parser.push(READ_BUFFER.subarray(0, length));
      // Bytes that answer no request would be taken for the next one's answer.
      if (this.user === undefined) close();
      else if (beginsAnswer) inBatch(takeInput);
      else takeInput();
      this.parser.copyUnparsed();
      return true;
    };
    const socket = connect({ buffer: READ_BUFFER, callback });
    this.socket = socket.setNoDelay(true).setTimeout(IDLE_MS);
    socket.on('drain', () => this.user?.onDrain());
    socket.on('timeout', () => (this.user ? this.user.onSilence() : close()));
    socket.on('error', close).on('end', () => {
      takeInput();
      // libuv reports a reset that comes along with the last bytes as an orderly end. An empty write tells them apart.
      const mayBeCut = this.parser.isInBody && socket.writable && socket.writableLength === 0;
      if (mayBeCut) socket.write(NO_BYTES, (error) => close(error ?? undefined));
      else close();
    });
  }
}

/** The connections to one upstream that no request is using. The newest is taken first, so that spare ones expire. */
export class Pool {
  readonly #connect: Connect;
  #idle: Connection[] = [];

  constructor(connect: Connect) {
    this.#connect = connect;
  }

  take(): Connection {
    const idle = this.#idle.pop();
    idle?.socket.ref();
    if (idle) return idle;
    const connection: Connection = new Connection(this.#connect, () => {
      this.#idle = this.#idle.filter((other) => other !== connection);
    });
    return connection;
  }

  giveBack(connection: Connection): void {
    connection.isReused = true;
    if (this.#idle.length >= MAX_IDLE_CONNECTIONS) connection.socket.destroy();
    else this.#idle.push(connection);
    connection.socket.unref().resume();
  }

  dropIdle(): void {
    for (const { socket } of this.#idle.splice(0)) socket.destroy();
  }
}
