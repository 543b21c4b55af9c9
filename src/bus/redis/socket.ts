import { finishesWithin, ignore } from '../../base/async.js';
import { MESSAGE_OVERHEAD_BYTES } from '../contract.js';
import { type Client, CONNECT_LIMIT_MS, createClient, loadLibrary, targetOf } from './client.js';
import type { Command } from './format.js';
import { Refusal } from './refusal.js';
import { type PayloadListener, Subscriber } from './subscriber.js';

const PING_INTERVAL_MS = 1000;
/**
 * A Redis that is frozen, or cut off, closes no socket, so only silence gives it away. Silence is counted in ticks of
 * the timer and not by the clock, so that a stall of this process is not blamed on Redis.
 */
const MAX_SILENT_TICKS = 2;
/** Messages of topics are dropped well before this, so only a Redis that takes nothing at all gets here. */
const MAX_QUEUED_BYTES = 64 * 1024 * 1024;

export interface SocketListener {
  /** The socket had opened, and has now failed. */
  onFailure(cause: unknown): void;
  onRefusedPing(refusal: Refusal): void;
  /** With it, the socket is one that subscribes. */
  onPayload?: PayloadListener;
}

/** One socket to one Redis server. Its methods reject with a `Refusal` for an error reply, and it never reconnects. */
export class RedisSocket {
  /** The server's `host:port`. */
  readonly address: string;
  readonly opened: Promise<void>;
  readonly #client: Client;
  readonly #listener: SocketListener;
  #pinger: NodeJS.Timeout | undefined;
  #wasHeard = true;
  #silentTicks = 0;
  #queuedBytes = 0;
  #isClosed = false;

  constructor(url: URL, address: string, listener: SocketListener) {
    this.address = address;
    this.#listener = listener;
    const [target, { onPayload }] = [targetOf(url, address), listener];
    this.#client = onPayload ? new Subscriber(target, onPayload, this.#onHeard) : createClient(target);
    this.#client.on('error', (error) => this.#fail(error));
    this.opened = this.#open();
  }

  async send<Reply>(command: Command): Promise<Reply> {
    const bytes = command.reduce((sum, part) => sum + part.length + MESSAGE_OVERHEAD_BYTES, 0);
    if (this.#queuedBytes > MAX_QUEUED_BYTES) this.#fail(new Error('it is 64 MiB behind'));
    this.#queuedBytes += bytes;
    try {
      return await this.#answerTo(String(command[0]), this.#client.sendCommand<Reply>(command));
    } finally {
      this.#queuedBytes -= bytes;
    }
  }

  /** Resolves when all that was sent before it has been answered, or never will be. */
  async ping(): Promise<void> {
    await this.send(['PING']).catch((error) => error instanceof Refusal && this.#listener.onRefusedPing(error));
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#pinger);
    try {
      this.#client.destroy();
    } catch {
      // It has closed by itself.
    }
  }

  async #open(): Promise<void> {
    const connecting = this.#answerTo('AUTH or SELECT', this.#client.connect());
    try {
      if (!(await finishesWithin(CONNECT_LIMIT_MS, connecting))) throw new Error('it does not answer');
      if (this.#isClosed) throw new Error('the connection was closed');
      this.#pinger = setInterval(() => this.#tick(), PING_INTERVAL_MS).unref();
    } catch (error) {
      connecting.catch(ignore);
      this.close();
      throw error;
    }
  }

  async #answerTo<Reply>(commandName: string, reply: Promise<Reply>): Promise<Reply> {
    try {
      return await reply;
    } catch (error) {
      throw error instanceof loadLibrary().ErrorReply ? new Refusal(commandName, error.message) : error;
    } finally {
      this.#onHeard();
    }
  }

  readonly #onHeard = (): void => {
    this.#wasHeard = true;
  };

  #tick(): void {
    this.#silentTicks = this.#wasHeard ? 0 : this.#silentTicks + 1;
    this.#wasHeard = false;
    if (this.#silentTicks === 0) void this.ping();
    else if (this.#silentTicks >= MAX_SILENT_TICKS) this.#fail(new Error('it has stopped answering'));
  }

  #fail(cause: unknown): void {
    // Until the socket has opened, `opened` carries the failure.
    if (this.#isClosed || this.#pinger === undefined) return;
    this.close();
    this.#listener.onFailure(cause);
  }
}
