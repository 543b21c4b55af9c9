import { finishesWithin, ignore } from '../../base/async.js';
import { CONNECT_LIMIT_MS } from './client.js';
import type { Command } from './format.js';
import { Nodes } from './nodes.js';
import { Refusal } from './refusal.js';
import { RedisSocket } from './socket.js';
import type { PayloadListener } from './subscriber.js';

export interface ConnectionListener {
  onPayload: PayloadListener;
  /** Redis has refused a command, but the connection goes on. */
  onRefusal(refusal: Refusal): void;
  onLost(cause: unknown): void;
}

/** Two sockets to Redis, since one that subscribes can do nothing else. When either fails, both end for good. */
export class Connection {
  readonly commands: Nodes;
  readonly subscriber: RedisSocket;
  readonly #home: RedisSocket;
  readonly #listener: ConnectionListener;
  #state: 'opening' | 'open' | 'closed' = 'opening';
  #failure: unknown;

  constructor(url: URL, address: string, listener: ConnectionListener) {
    const { onPayload, onRefusal: onRefusedPing } = listener;
    this.#listener = listener;
    this.#home = new RedisSocket(url, address, { onFailure: this.fail, onRefusedPing });
    this.subscriber = new RedisSocket(url, address, { onFailure: this.fail, onRefusedPing, onPayload });
    this.commands = new Nodes(url, this.#home, onRefusedPing);
  }

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  /** Connects, and then runs `prepare`. A failure until then rejects, and does not count as a loss. */
  async open<Prepared>(prepare: () => Promise<Prepared>): Promise<Prepared> {
    const opening = Promise.all([this.#home.opened, this.subscriber.opened]).then(prepare);
    try {
      if (!(await finishesWithin(CONNECT_LIMIT_MS, opening))) throw new Error('it does not answer');
      if (this.#state === 'closed') throw new Error('the connection was closed');
      this.#state = 'open';
      return opening;
    } catch (error) {
      opening.catch(ignore);
      this.close();
      throw this.#failure ?? error;
    }
  }

  /** Resolves with `undefined` if the command was refused, or the connection has ended. */
  async ask<Reply>(command: Command): Promise<Reply | undefined> {
    try {
      return this.isOpen ? await this.commands.send<Reply>(command) : undefined;
    } catch (error) {
      if (!(error instanceof Refusal) || error.outcome === 'lost') this.fail(error);
      else if (this.isOpen) this.#listener.onRefusal(error);
      return undefined;
    }
  }

  readonly fail = (cause: unknown): void => {
    const wasOpen = this.isOpen;
    this.#failure ??= cause;
    this.close();
    if (wasOpen) this.#listener.onLost(cause);
  };

  close(): void {
    this.#state = 'closed';
    this.commands.close();
    this.subscriber.close();
  }
}
