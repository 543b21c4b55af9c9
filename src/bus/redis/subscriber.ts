import { EventEmitter, once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import { type Deferred, deferred } from '../../base/async.js';
import type { Client, Target } from './client.js';
import type { Command } from './format.js';
import { Refusal } from './refusal.js';
import { type RedisReply, ReplyReader } from './replies.js';

const MESSAGE = Buffer.from('message');

export type PayloadListener = (payload: Buffer, channel: Buffer) => void;

interface Question {
  readonly name: string;
  readonly answer: Deferred<void>;
  repliesLeft: number;
}

/**
 * A client for SUBSCRIBE, UNSUBSCRIBE and PING, which remembers nothing of its channels. `@redis/client` keeps a record
 * for each, so that a new connection with 200,000 topics grew the primary by 70 MB even with the records shared.
 */
export class Subscriber extends EventEmitter implements Client {
  readonly #target: Target;
  readonly #onPayload: PayloadListener;
  readonly #socket: Socket;
  readonly #questions: Question[] = [];

  /** @param onBytes Is called whenever anything arrives, even a part of a message. */
  constructor(target: Target, onPayload: PayloadListener, onBytes: () => void) {
    super();
    const { host, port, tls } = target;
    const reader = new ReplyReader((reply) => this.#hear(reply));
    this.#target = target;
    this.#onPayload = onPayload;
    this.#socket = (tls ? connectSecurely({ host, port, ...tls }) : connect({ host, port })).setNoDelay(true);
    this.#socket.on('data', (chunk: Buffer) => {
      onBytes();
      try {
        reader.push(chunk);
      } catch (error) {
        this.#socket.destroy(error as Error);
      }
    });
    this.#socket.on('end', () => this.#socket.destroy(new Error('it closed the connection')));
    this.#socket.on('error', (error) => {
      for (const { answer } of this.#questions.splice(0)) answer.reject(error);
      this.emit('error', error);
    });
  }

  async connect(): Promise<void> {
    const { tls, username, password } = this.#target;
    await once(this.#socket, tls ? 'secureConnect' : 'connect');
    if (username || password) await this.sendCommand(username ? ['AUTH', username, password] : ['AUTH', password]);
  }

  /** It takes only strings, and resolves with nothing. */
  sendCommand<Nothing>(command: Command): Promise<Nothing> {
    if (this.#socket.destroyed) return Promise.reject(new Error('the connection was closed'));
    const [name, answer] = [String(command[0]), deferred()];
    // Redis confirms each channel by itself, but refuses them all together.
    this.#questions.push({ name, answer, repliesLeft: name.endsWith('SUBSCRIBE') ? command.length - 1 : 1 });
    const parts = command.map((part) => `$${Buffer.byteLength(part)}\r\n${part}\r\n`);
    this.#socket.write(`*${command.length}\r\n${parts.join('')}`);
    return answer.promise as Promise<Nothing>;
  }

  destroy(): void {
    this.#socket.destroy(new Error('the connection was closed'));
  }

  #hear(reply: RedisReply): void {
    const question = this.#questions[0];
    if (Array.isArray(reply) && MESSAGE.equals(reply[0] as Buffer))
      this.#onPayload(reply[2] as Buffer, reply[1] as Buffer);
    else if (question === undefined) throw reply instanceof Error ? reply : new Error('it answered unasked');
    else if (reply instanceof Error) this.#questions.shift()?.answer.reject(new Refusal(question.name, reply.message));
    else if (--question.repliesLeft === 0) this.#questions.shift()?.answer.resolve();
  }
}
