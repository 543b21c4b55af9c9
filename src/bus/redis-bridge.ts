import { randomBytes } from 'node:crypto';
import { finishesWithin, ignore } from '../base/async.js';
import { codeOf, messageOf, TurnpikeError } from '../base/errors.js';
import { log, notice } from '../base/log.js';
import {
  type Claim,
  type Grant,
  type LoginNews,
  MESSAGE_OVERHEAD_BYTES,
  type Message,
  type RedisSettings,
  type TopicNote,
} from './contract.js';
import { type Logout, loginState, MAX_LOGOUTS } from './login-state.js';
import { Outbox } from './outbox.js';
import { RedisConnection } from './redis-connection.js';

const RETRY_MS = 500;
const CLOSE_LIMIT_MS = 1000;
/** A request waits no longer for Redis's count. After that, this machine's own count decides. */
const CLAIM_LIMIT_MS = 250;
/** Messages of topics are dropped well before this, so only a Redis that takes nothing at all gets here. */
const MAX_QUEUED_BYTES = 64 * 1024 * 1024;
/** A ping waits behind these, and must not wait so long that Redis counts as lost. */
const MAX_UNANSWERED_MESSAGES = 4000;
const LOGOUTS_PER_BATCH = 500;
/** A message in Redis is its sender's id, one letter for its kind, and its content. */
const ORIGIN_BYTES = 8;
const [TEXT, BYTES, GAP] = [Buffer.from('t'), Buffer.from('b'), Buffer.from('g')];
const MAX_UNTOLD = 10_000;

/** The same sums as `Counters.take`. */
const TAKE = `
local limit, wanted = tonumber(ARGV[1]), tonumber(ARGV[3])
redis.call('SET', KEYS[1], 0, 'PX', ARGV[2], 'NX')
local used = tonumber(redis.call('GET', KEYS[1]))
local granted = math.max(-used, math.min(wanted, limit - used))
if granted ~= 0 then redis.call('INCRBY', KEYS[1], string.format('%.0f', granted)) end
return {granted, limit - used - granted, redis.call('PTTL', KEYS[1])}`;

export interface RedisListener {
  topics(): Iterable<string>;
  onMessage(topic: string, message: Message): void;
  onGap(topic: string): void;
  onLogin(news: LoginNews): void;
}

/** Carries a hub's topics, counters and login news through Redis. While Redis is away it does nothing, and keeps nothing. */
export class RedisBridge {
  readonly #url: string;
  readonly #prefix: string;
  readonly #listener: RedisListener;
  readonly #origin = randomBytes(ORIGIN_BYTES);
  readonly #outbox = new Outbox('Redis', (notes, done) => {
    this.#handedOver = this.#handedOver.then(() => this.#handOver(notes as readonly TopicNote[], done));
  });
  #handedOver: Promise<void> = Promise.resolve();
  #unansweredMessages = 0;
  /** It is set only while Redis answers. */
  #connection: RedisConnection | undefined;
  #retry: NodeJS.Timeout | undefined;
  #queuedBytes = 0;
  /** The users whose revocations Redis has not taken. `undefined` stands for all. */
  readonly #untold = new Set<string | undefined>();
  #isClosed = false;

  constructor({ url, prefix }: RedisSettings, listener: RedisListener) {
    this.#url = url;
    // Redis has one set of channels for all its numbered databases.
    this.#prefix = `${prefix}:${Number(new URL(url).pathname.slice(1))}:`;
    this.#listener = listener;
  }

  async start(): Promise<void> {
    try {
      await this.#connect();
    } catch (cause) {
      if (codeOf(cause) === 'TURNPIKE_REDIS') throw cause;
      throw new TurnpikeError('TURNPIKE_REDIS', `Cannot use ${this.#describe(cause)}`);
    }
  }

  subscribe(topic: string): void {
    this.#connection?.follow(`${this.#prefix}topic:${topic}`, this.#receive);
  }

  unsubscribe(topic: string): void {
    this.#connection?.follow(`${this.#prefix}topic:${topic}`, undefined);
  }

  pass(note: TopicNote): void {
    if (this.#connection) this.#outbox.add(note);
  }

  tell(news: LoginNews): void {
    if (news.kind === 'logout') void this.#store([news]);
    void this.#announce(news).then((wasTaken) => {
      // It may be seconds before a Redis that has gone silent counts as lost.
      if (wasTaken || news.kind !== 'revocation') return;
      this.#untold.add(this.#untold.size < MAX_UNTOLD ? news.name : undefined);
    });
  }

  async take({ key, limit, windowMs, wanted }: Claim): Promise<Grant | undefined> {
    const numbers = [limit, windowMs, wanted].map(String);
    const reply = this.#send<[number, number, number]>(['EVAL', TAKE, '1', `${this.#prefix}count:${key}`, ...numbers]);
    const counted = (await finishesWithin(CLAIM_LIMIT_MS, reply)) ? await reply : undefined;
    return counted && { granted: counted[0], remaining: counted[1], resetMs: counted[2] };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    this.#outbox.flush();
    // The answer to this comes after those to the last messages.
    await finishesWithin(
      CLOSE_LIMIT_MS,
      this.#handedOver.then(() => this.#send(['PING'])),
    );
    this.#connection?.close();
    this.#connection = undefined;
  }

  /** It leaves out the URL's password. */
  #describe(cause: unknown): string {
    const { protocol, host } = new URL(this.#url);
    return `Redis at ${protocol}//${host}: ${messageOf(cause) || codeOf(cause)}`;
  }

  async #connect(): Promise<void> {
    const connection = new RedisConnection(this.#url, (cause) => this.#onLost(cause));
    let stored: string[] = [];
    await connection.open(async () => {
      await connection.subscriptions.subscribe([`${this.#prefix}logins`], this.#receive, true);
      stored = await connection.commands.sendCommand([
        'ZRANGEBYSCORE',
        `${this.#prefix}logouts`,
        String(Date.now()),
        '+inf',
      ]);
    });
    if (this.#isClosed) return connection.close();
    this.#connection = connection;
    for (const topic of this.#listener.topics()) this.subscribe(topic);
    // Either side may hold logouts that the other has missed, or has lost in a restart.
    const known = new Set(stored);
    const missing = loginState.logouts().filter((logout) => !known.delete(JSON.stringify(logout)));
    for (const text of known) this.#hear(text);
    void this.#upload(missing, connection);
  }

  /** Each batch waits for the one before, since all of them at once would make Redis seem stuck. */
  async #upload(logouts: readonly Logout[], connection: RedisConnection): Promise<void> {
    for (let start = 0; start < logouts.length && connection === this.#connection; start += LOGOUTS_PER_BATCH) {
      const batch = logouts.slice(start, start + LOGOUTS_PER_BATCH);
      await Promise.all([this.#store(batch), ...batch.map((logout) => this.#announce(logout))]);
    }
  }

  #onLost(cause: unknown): void {
    this.#connection = undefined;
    log.warn(`Lost ${this.#describe(cause)}. Topics and limits go on within this machine until it is back`);
    this.#scheduleRetry();
  }

  #scheduleRetry(): void {
    const onReturn = (): void => {
      notice('Redis is back');
      this.#listener.onLogin({ kind: 'revocation', name: undefined, isDoubt: true });
      // Other machines may never have lost Redis, and so have no doubts of their own.
      for (const name of this.#untold) this.tell({ kind: 'revocation', name });
      this.#untold.clear();
    };
    if (!this.#isClosed)
      this.#retry = setTimeout(() => this.#connect().then(onReturn, () => this.#scheduleRetry()), RETRY_MS).unref();
  }

  #store(logouts: readonly Logout[]): Promise<unknown> {
    const key = `${this.#prefix}logouts`;
    void this.#send(['ZADD', key, ...logouts.flatMap((logout) => [String(logout.expiresAt), JSON.stringify(logout)])]);
    void this.#send(['ZREMRANGEBYSCORE', key, '-inf', String(Date.now())]);
    // A machine that reads this many forgets the oldest in the safe way, and with them those that are dropped here.
    return this.#send(['ZREMRANGEBYRANK', key, '0', String(-2 * MAX_LOGOUTS)]);
  }

  #announce(news: LoginNews): Promise<boolean> {
    return this.#broadcast('logins', [TEXT, Buffer.from(JSON.stringify(news))]);
  }

  async #handOver(notes: readonly TopicNote[], done: () => void): Promise<void> {
    this.#unansweredMessages += notes.length;
    const answered = Promise.all(notes.map((note) => this.#publish(note))).then(() => {
      this.#unansweredMessages -= notes.length;
      done();
    });
    if (this.#unansweredMessages > MAX_UNANSWERED_MESSAGES) await answered;
  }

  /** A gap in the empty topic stands for all, and goes on the channel that every machine hears. */
  #publish([, topic, message]: TopicNote): Promise<boolean> {
    if (message === undefined) return this.#broadcast(topic === '' ? 'logins' : `topic:${topic}`, [GAP]);
    return this.#broadcast(
      `topic:${topic}`,
      typeof message === 'string' ? [TEXT, Buffer.from(message)] : [BYTES, message],
    );
  }

  async #broadcast(channel: string, content: readonly Uint8Array[]): Promise<boolean> {
    if (this.#connection === undefined) return false;
    const command = ['PUBLISH', this.#prefix + channel, Buffer.concat([this.#origin, ...content])];
    return (await this.#send(command)) !== undefined;
  }

  /** Resolves with nothing if Redis is away or refuses. */
  async #send<Reply>(command: readonly (string | Buffer)[]): Promise<Reply | undefined> {
    const connection = this.#connection;
    const bytes = command.reduce((sum, part) => sum + part.length + MESSAGE_OVERHEAD_BYTES, 0);
    if (this.#queuedBytes > MAX_QUEUED_BYTES) connection?.fail(new Error('it is 64 MiB behind'));
    if (connection === undefined || connection !== this.#connection) return undefined;
    this.#queuedBytes += bytes;
    try {
      return await connection.commands.sendCommand<Reply>(command);
    } catch (error) {
      // A refusal, as from a full or read-only Redis, leaves the other commands working.
      if (connection === this.#connection && /^[A-Z]{3,} /.test(messageOf(error))) this.#warnOfRefusal(error);
      else connection.fail(error);
      return undefined;
    } finally {
      this.#queuedBytes -= bytes;
    }
  }

  #warnOfRefusal = (error: unknown): void => {
    log.warn(`A command was refused by ${this.#describe(error)}`);
    this.#warnOfRefusal = ignore;
  };

  readonly #receive = (payload: Buffer, channel: Buffer): void => {
    if (this.#origin.equals(payload.subarray(0, ORIGIN_BYTES))) return;
    const content = payload.subarray(ORIGIN_BYTES + 1);
    const name = channel.toString().slice(this.#prefix.length);
    const [kind, topic] = [payload[ORIGIN_BYTES], name === 'logins' ? '' : name.slice('topic:'.length)];
    if (kind === GAP[0]) this.#listener.onGap(topic);
    else if (topic === '') this.#hear(content.toString());
    else if (kind === TEXT[0]) this.#listener.onMessage(topic, content.toString());
    else if (kind === BYTES[0]) this.#listener.onMessage(topic, Buffer.from(content));
  };

  /** A later release may send kinds of news that this one does not know. */
  #hear(text: string): void {
    try {
      const news = JSON.parse(text) as LoginNews;
      if (news.kind === 'logout' && loginState.hasLogout(news.id)) return;
      if (['revocation', 'failures', 'logout'].includes(news.kind)) this.#listener.onLogin(news);
    } catch {
      log.warn('Redis held login news that could not be read');
    }
  }
}
