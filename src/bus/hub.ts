import { messageOf } from '../base/errors.js';
import type { Claim, Grant, Link, LoginNews, Message, Note, RedisSettings, TopicNote } from './contract.js';
import { Counters } from './counters.js';
import { loginState } from './login-state.js';
import type { RedisBridge } from './redis-bridge.js';

type Send = (note: Note) => void;

/** The hub's end of a link. */
export interface Member {
  receive(note: Note): void;
  leave(): void;
}

/** Joins the servers of one machine, and joins them to other machines if it has Redis. A cluster has one, in its primary. */
export class Hub {
  readonly #members = new Set<Send>();
  readonly #subscribers = new Map<string, Set<Send>>();
  readonly #counters = new Counters();
  #redis: RedisBridge | undefined;
  #redisSettings: RedisSettings | undefined;
  #connecting: Promise<void> | undefined;

  /** The first Redis that is asked for serves all members. It rejects if that cannot be reached. */
  #useRedis(settings: RedisSettings): Promise<void> {
    this.#redisSettings ??= settings;
    this.#connecting ??= this.#connect(settings).catch((error: unknown) => {
      this.#connecting = this.#redisSettings = undefined;
      throw error;
    });
    return this.#connecting;
  }

  admit(send: Send): Member {
    const topics = new Set<string>();
    return {
      receive: (note) => {
        if (note[0] === 'publish' || note[0] === 'gap') this.#spread(note, send);
        else if (note[0] === 'subscribe') this.#subscribe(note[1], send, topics);
        else if (note[0] === 'unsubscribe') this.#unsubscribe(note[1], send, topics);
        else if (note[0] === 'claim') void this.#grant(note[2]).then((grant) => send(['grant', note[1], grant]));
        else if (note[0] === 'login') this.#tell(note[1], send);
        else if (note[0] === 'join') void this.#join(note[1], send);
      },
      leave: () => {
        this.#members.delete(send);
        for (const topic of topics) this.#unsubscribe(topic, send, topics);
      },
    };
  }

  /** For a server in this process. Closing the link closes the hub. */
  link(): Link {
    let member: Member | undefined;
    return {
      send: (note) => member?.receive(note),
      listen: (receive) => {
        member = this.admit(receive);
      },
      close: async () => {
        member?.leave();
        await this.#redis?.close();
      },
    };
  }

  async #connect(settings: RedisSettings): Promise<void> {
    const { RedisBridge } = await import('./redis-bridge.js');
    const redis = new RedisBridge(settings, {
      topics: () => this.#subscribers.keys(),
      onMessage: (topic: string, message: Message) => this.#spread(['publish', topic, message], undefined),
      onGap: (topic) => this.#spread(['gap', topic], undefined),
      onLogin: (news) => this.#tell(news, undefined),
    });
    this.#redis = redis;
    await redis.start().catch((error: unknown) => {
      this.#redis = undefined;
      throw error;
    });
  }

  async #join(settings: RedisSettings | undefined, send: Send): Promise<void> {
    const { url, prefix } = this.#redisSettings ?? settings ?? {};
    this.#members.add(send);
    try {
      if (settings && (settings.url !== url || settings.prefix !== prefix))
        throw new Error('The Redis settings have changed. Restart instead of reloading');
      if (settings) await this.#useRedis(settings);
      for (const news of loginState.snapshot()) send(['login', news]);
      send(['joined', undefined]);
    } catch (error) {
      send(['joined', messageOf(error)]);
    }
  }

  /** @param from Is `undefined` for what came from another machine. */
  #spread(note: TopicNote, from: Send | undefined): void {
    for (const send of (note[1] === '' ? this.#members : this.#subscribers.get(note[1])) ?? [])
      if (send !== from) send(note);
    if (from) this.#redis?.pass(note);
  }

  #tell(news: LoginNews, from: Send | undefined): void {
    if (news.kind !== 'revocation') loginState.apply(news);
    for (const send of this.#members) if (send !== from) send(['login', news]);
    if (from) this.#redis?.tell(news);
  }

  #subscribe(topic: string, send: Send, ownTopics: Set<string>): void {
    const subscribers = this.#subscribers.get(topic) ?? new Set();
    if (subscribers.size === 0) this.#redis?.subscribe(topic);
    this.#subscribers.set(topic, subscribers.add(send));
    ownTopics.add(topic);
  }

  #unsubscribe(topic: string, send: Send, ownTopics: Set<string>): void {
    const subscribers = this.#subscribers.get(topic);
    ownTopics.delete(topic);
    if (!subscribers?.delete(send) || subscribers.size > 0) return;
    this.#subscribers.delete(topic);
    this.#redis?.unsubscribe(topic);
  }

  async #grant(claim: Claim): Promise<Grant> {
    const grant = await this.#redis?.take(claim);
    if (grant === undefined) return this.#counters.take(claim);
    this.#counters.follow(claim, grant);
    return grant;
  }
}
