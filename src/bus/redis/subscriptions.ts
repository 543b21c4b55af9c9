import type { Connection } from './connection.js';
import type { Format } from './format.js';

const TOPICS_PER_BATCH = 1000;

/** The topics that someone on this machine reads. */
export interface WantedTopics {
  /** It may name a topic twice. */
  topics(): Iterable<string>;
  isWanted(topic: string): boolean;
}

function takeBatch(topics: Set<string>): string[] {
  const batch: string[] = [];
  for (const topic of topics) {
    topics.delete(topic);
    if (batch.push(topic) === TOPICS_PER_BATCH) break;
  }
  return batch;
}

/** Keeps one connection's channels in step with the wanted topics. One batch is on its way at a time, to bound the memory. */
export class Subscriptions {
  readonly #connection: Connection;
  readonly #format: Format;
  readonly #wanted: WantedTopics;
  readonly #joining = new Set<string>();
  readonly #leaving = new Set<string>();
  #lastTurn: Promise<void> = Promise.resolve();
  #isTurnBooked = false;

  constructor(connection: Connection, format: Format, wanted: WantedTopics) {
    this.#connection = connection;
    this.#format = format;
    this.#wanted = wanted;
  }

  /** Resolves when Redis has every wanted topic, or the connection has ended. */
  async joinAll(): Promise<void> {
    const batch: string[] = [];
    const joinBatch = (): Promise<void> => this.#inTurn(() => this.#join(batch.splice(0)));
    for (const topic of this.#wanted.topics()) {
      if (batch.push(topic) === TOPICS_PER_BATCH) await joinBatch();
      if (!this.#connection.isOpen) return;
    }
    await joinBatch();
  }

  /** The topic has got its first reader, or lost its last. */
  update(topic: string): void {
    const isWanted = this.#wanted.isWanted(topic);
    (isWanted ? this.#leaving : this.#joining).delete(topic);
    (isWanted ? this.#joining : this.#leaving).add(topic);
    this.#bookTurn();
  }

  #bookTurn(): void {
    if (this.#isTurnBooked || this.#joining.size + this.#leaving.size === 0) return;
    this.#isTurnBooked = true;
    void this.#inTurn(async () => {
      await this.#join(takeBatch(this.#joining));
      await this.#leave(takeBatch(this.#leaving));
      this.#isTurnBooked = false;
      this.#bookTurn();
    });
  }

  /** A refusal ends the connection, or readers would wait for ever on a channel that Redis never gave them. */
  #inTurn(change: () => Promise<void>): Promise<void> {
    this.#lastTurn = this.#lastTurn.then(change).catch(this.#connection.fail);
    return this.#lastTurn;
  }

  async #join(topics: readonly string[]): Promise<void> {
    const channels = topics.filter((one) => this.#wanted.isWanted(one)).map((one) => this.#format.channelOf(one));
    if (channels.length > 0) await this.#connection.subscriber.send(['SUBSCRIBE', ...channels]);
  }

  async #leave(topics: readonly string[]): Promise<void> {
    const channels = topics.map((one) => this.#format.channelOf(one));
    if (channels.length > 0) await this.#connection.subscriber.send(['UNSUBSCRIBE', ...channels]);
  }
}
