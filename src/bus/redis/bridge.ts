import { setTimeout as sleep } from 'node:timers/promises';
import { finishesWithin } from '../../base/async.js';
import { codeOf, TurnpikeError } from '../../base/errors.js';
import { log } from '../../base/log.js';
import type { Claim, Grant, LoginNews, RedisSettings, TopicNote } from '../contract.js';
import type { Counters } from '../counters.js';
import { loginState } from '../login-state.js';
import { otherTrials, trialWrite } from './checks.js';
import type { Connection } from './connection.js';
import { SharedCounts } from './counts.js';
import { Dialer, type Opened } from './dialer.js';
import { type Ask, EVERYONE, Format } from './format.js';
import { Health } from './health.js';
import { StoredLogouts } from './logouts.js';
import { Publisher } from './publisher.js';
import { Refusal } from './refusal.js';
import { Subscriptions, type WantedTopics } from './subscriptions.js';

const REDIAL_MS = 500;
const ROUND_INTERVAL_MS = 1000;
const CLOSE_LIMIT_MS = 1000;

/** The hub, as the bridge sees it. */
export interface BridgeListener extends WantedTopics {
  onNote(note: TopicNote): void;
  onLogin(news: LoginNews): void;
}

/**
 * Carries a hub's topics, counters and login news through Redis. Each part keeps what Redis has not taken. Once a
 * second, a round asks whether Redis takes writes, and lets the parts catch up.
 */
export class RedisBridge {
  readonly health: Health;
  readonly #listener: BridgeListener;
  readonly #format: Format;
  readonly #dialer: Dialer;
  readonly #publisher: Publisher;
  readonly #counts: SharedCounts;
  readonly #logouts: StoredLogouts;
  #connection: Connection | undefined;
  #subscriptions: Subscriptions | undefined;
  /** Readers have missed messages, and have yet to be told. */
  #hasGap = false;
  #isClosed = false;

  constructor(settings: RedisSettings, counters: Counters, listener: BridgeListener) {
    const ask: Ask = (command) => this.#connection?.ask(command) ?? Promise.resolve(undefined);
    this.health = new Health(settings.url);
    this.#listener = listener;
    this.#format = new Format(settings);
    this.#publisher = new Publisher(this.#format, ask);
    this.#counts = new SharedCounts(this.#format, ask, counters);
    this.#logouts = new StoredLogouts(this.#format, ask, (json) => this.#hearLogin(json));
    this.#dialer = new Dialer(settings.url, this.#format, {
      onPayload: (payload, channel) => this.#hear(payload, channel),
      onRefusal: (refusal) => this.health.onRefusal(refusal),
      onLost: (cause) => this.#onLost(cause),
    });
  }

  /** Resolves when this machine knows the logouts that Redis holds. */
  async start(): Promise<void> {
    const opened = await this.#dialer.dial(true).catch((cause: unknown) => {
      if (codeOf(cause) === 'TURNPIKE_REDIS') throw cause;
      throw new TurnpikeError('TURNPIKE_REDIS', `Cannot use ${this.health.describe(cause)}`);
    });
    void this.#use(opened);
  }

  /** The topic has got its first reader, or lost its last. */
  update(topic: string): void {
    this.#subscriptions?.update(topic);
  }

  pass(note: TopicNote): void {
    this.#publisher.pass(note);
  }

  tell(news: LoginNews): void {
    void (news.kind === 'logout' ? this.#logouts.add(news) : this.#publisher.tell(news));
  }

  take(claim: Claim): Promise<Grant> {
    return this.#counts.take(claim);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    const finish = async (): Promise<void> => {
      await this.#publisher.flush();
      await this.#catchUp();
      await this.#connection?.commands.drain();
    };
    await finishesWithin(CLOSE_LIMIT_MS, finish());
    this.#connection?.close();
  }

  /** The life of one connection. */
  async #use({ connection, logouts, refusals }: Opened): Promise<void> {
    if (this.#isClosed || !connection.isOpen) return connection.close();
    const isReturn = this.#hasGap;
    this.#connection = connection;
    this.#subscriptions = new Subscriptions(connection, this.#format, this.#listener);
    this.health.onConnected();
    for (const refusal of refusals) this.health.onRefusal(refusal);
    this.#logouts.exchange(logouts);
    if (isReturn) this.#listener.onLogin({ kind: 'revocation', name: undefined, isDoubt: true });
    await Promise.all([this.#resubscribe(connection), this.#runRound(connection)]);
    if (isReturn && connection.isOpen) this.health.onBack();
    while (connection.isOpen) {
      await sleep(ROUND_INTERVAL_MS, undefined, { ref: false });
      await this.#runRound(connection);
    }
  }

  /** Readers are told only once Redis has all topics again. Those who came back sooner would miss more, unawares. */
  async #resubscribe(connection: Connection): Promise<void> {
    await this.#subscriptions?.joinAll();
    if (!this.#hasGap || !connection.isOpen) return;
    this.#hasGap = false;
    this.#listener.onNote(['gap', EVERYONE]);
  }

  async #runRound(connection: Connection): Promise<void> {
    if (!connection.isOpen) return;
    this.health.beginRound();
    await connection.ask(trialWrite(this.#format));
    if (!this.health.isUsable) await Promise.all(otherTrials(this.#format).map((trial) => connection.ask(trial)));
    if (!connection.isOpen) return;
    this.#publisher.onConfirmed();
    await this.#catchUp();
    if (connection.isOpen) this.health.endRound();
  }

  async #catchUp(): Promise<void> {
    await Promise.all([this.#publisher.catchUp(), this.#counts.catchUp(), this.#logouts.catchUp()]);
  }

  #onLost(cause: unknown): void {
    this.#connection = this.#subscriptions = undefined;
    this.#hasGap = true;
    this.#publisher.onLost();
    this.health.onLost(cause);
    void this.#redial();
  }

  async #redial(): Promise<void> {
    await sleep(REDIAL_MS, undefined, { ref: false });
    if (this.#isClosed) return;
    this.#dialer.dial(false).then(
      (opened) => this.#use(opened),
      (cause: unknown) => {
        if (cause instanceof Refusal) this.health.onRefusal(cause);
        else this.health.onUnreachable(cause);
        void this.#redial();
      },
    );
  }

  #hear(payload: Buffer, channel: Buffer): void {
    const heard = this.#format.read(payload, channel);
    if (heard === undefined) return;
    const { topic, message } = heard;
    if (topic === EVERYONE && message !== undefined) this.#hearLogin(String(message));
    // Nothing of a topic may pass before its readers have been told of a gap in it.
    else if (!this.#hasGap) this.#listener.onNote(message === undefined ? ['gap', topic] : ['publish', topic, message]);
  }

  /** A later release may send kinds of news that this one does not know. */
  #hearLogin(json: string): void {
    try {
      const news = JSON.parse(json) as LoginNews;
      if (news.kind === 'logout' && loginState.hasLogout(news.id)) return;
      if (['revocation', 'failures', 'logout'].includes(news.kind)) this.#listener.onLogin(news);
    } catch {
      log.warn('Redis held login news that could not be read');
    }
  }
}
