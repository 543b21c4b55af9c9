import { finishesWithin, ignore } from '../base/async.js';
import { codeOf, TurnpikeError } from '../base/errors.js';
import { lazyRequire } from '../base/require.js';

const CONNECT_MS = 5000;
const PING_INTERVAL_MS = 1000;
/** A Redis that is frozen, or cut off, closes no socket. Only silence gives it away. */
const PING_LIMIT_MS = 2000;

type Listener = (message: Buffer, channel: Buffer) => void;

/** The part of `@redis/client` that is used. It is an optional peer, so its own types may be missing. */
export interface RedisClient {
  connect(): Promise<unknown>;
  destroy(): void;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  ping(): Promise<unknown>;
  sendCommand<Reply>(command: readonly (string | Buffer)[]): Promise<Reply>;
  subscribe(channels: string[], listener: Listener, asBuffers: true): Promise<void>;
  unsubscribe(channel: string): Promise<void>;
}

function loadRedisClient(): (options: object) => RedisClient {
  try {
    return (lazyRequire('@redis/client') as { createClient(options: object): RedisClient }).createClient;
  } catch (error) {
    if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
    throw new TurnpikeError(
      'TURNPIKE_REDIS',
      'Redis needs a package that is not installed. Run: npm install @redis/client@6',
    );
  }
}

/** Two sockets to Redis, since one that subscribes can do nothing else. When either fails, both end for good. */
export class RedisConnection {
  readonly commands: RedisClient;
  readonly subscriptions: RedisClient;
  readonly #onLost: (cause: unknown) => void;
  /** For each channel that is being changed, the listener that it should end up with. */
  readonly #wanted = new Map<string, Listener | undefined>();
  #isClosed = false;
  #pinger: NodeJS.Timeout | undefined;

  constructor(url: string, onLost: (cause: unknown) => void) {
    // The library's own reconnection and queue are off, so that nothing piles up while Redis is away.
    const options = {
      url,
      RESP: 2,
      disableOfflineQueue: true,
      // The pings find a silent Redis, which saves a timer for each command.
      commandOptions: { timeout: undefined },
      socket: { reconnectStrategy: false, connectTimeout: CONNECT_MS },
    };
    const createClient = loadRedisClient();
    this.commands = createClient(options);
    this.subscriptions = createClient(options);
    this.#onLost = onLost;
    for (const client of [this.commands, this.subscriptions]) client.on('error', this.fail);
  }

  /** Connects, and then runs `prepare`. */
  async open(prepare: () => Promise<void>): Promise<void> {
    const opening = Promise.all([this.commands.connect(), this.subscriptions.connect()]).then(prepare);
    try {
      if (!(await finishesWithin(CONNECT_MS, opening))) throw new Error('it does not answer');
      if (this.#isClosed) throw new Error('the connection was closed');
      this.#pinger = setTimeout(() => void this.#ping(), PING_INTERVAL_MS).unref();
    } catch (error) {
      opening.catch(ignore);
      this.close();
      throw error;
    }
  }

  /** Subscribes, or with no listener unsubscribes. The library loses a channel whose changes overlap, so they take turns. */
  follow(channel: string, listener: Listener | undefined): void {
    const isChanging = this.#wanted.has(channel);
    this.#wanted.set(channel, listener);
    if (!isChanging) this.#change(channel).catch(this.fail);
  }

  readonly fail = (cause: unknown): void => {
    const wasOpen = this.#pinger !== undefined && !this.#isClosed;
    if (!wasOpen) return;
    this.close();
    this.#onLost(cause);
  };

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#pinger);
    for (const client of [this.commands, this.subscriptions]) {
      try {
        client.destroy();
      } catch {
        // It has closed by itself.
      }
    }
  }

  async #change(channel: string): Promise<void> {
    let listener: Listener | undefined;
    do {
      listener = this.#wanted.get(channel);
      await (listener
        ? this.subscriptions.subscribe([channel], listener, true)
        : this.subscriptions.unsubscribe(channel));
    } while (listener !== this.#wanted.get(channel));
    this.#wanted.delete(channel);
  }

  async #ping(): Promise<void> {
    const pings = Promise.all([this.commands.ping(), this.subscriptions.ping()]).catch(this.fail);
    if (!(await finishesWithin(PING_LIMIT_MS, pings))) this.fail(new Error('it has stopped answering'));
    if (!this.#isClosed) this.#pinger?.refresh();
  }
}
