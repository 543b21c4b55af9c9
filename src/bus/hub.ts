import { messageOf } from '../base/errors.js';
import type { Claim, Grant, Link, LoginNews, Note, RedisFigures, RedisSettings, TopicNote } from './contract.js';
import { Counters } from './counters.js';
import { loginState } from './login-state.js';
import type { RedisBridge } from './redis/bridge.js';

/** A server that has joined. */
interface Peer {
  send(note: Note): void;
  /** A set for each server takes far less memory than one for each topic, since topics can be very many. */
  readonly topics: Set<string>;
}

/** The hub's end of a link. */
export interface Member {
  receive(note: Note): void;
  leave(): void;
}

/** Joins the servers of one machine, and joins them to other machines if it has Redis. A cluster has one, in its primary. */
export class Hub {
  readonly #peers = new Set<Peer>();
  readonly #counters = new Counters();
  #redis: RedisBridge | undefined;
  #redisSettings: RedisSettings | undefined;
  #connecting: Promise<void> | undefined;

  get redisFigures(): RedisFigures | undefined {
    return this.#redis?.health;
  }

  /** The first Redis that is asked for serves all members. It rejects if that cannot be reached. */
  #useRedis(settings: RedisSettings): Promise<void> {
    this.#redisSettings ??= settings;
    this.#connecting ??= this.#connect(settings).catch((error: unknown) => {
      this.#connecting = this.#redisSettings = undefined;
      throw error;
    });
    return this.#connecting;
  }

  admit(send: Peer['send']): Member {
    const peer: Peer = { send, topics: new Set() };
    return {
      receive: (note) => {
        if (note[0] === 'publish' || note[0] === 'gap') this.#spread(note, peer);
        else if (note[0] === 'subscribe') this.#subscribe(note[1], peer);
        else if (note[0] === 'unsubscribe') this.#unsubscribe(note[1], peer);
        else if (note[0] === 'claim') void this.#grant(note[2]).then((grant) => send(['grant', note[1], grant]));
        else if (note[0] === 'login') this.#tell(note[1], peer);
        else if (note[0] === 'join') void this.#join(note[1], peer);
      },
      leave: () => {
        this.#peers.delete(peer);
        for (const topic of peer.topics) this.#unsubscribe(topic, peer);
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
    const { RedisBridge } = await import('./redis/bridge.js');
    const redis = new RedisBridge(settings, this.#counters, {
      topics: () => this.#topics(),
      isWanted: (topic) => this.#isWanted(topic),
      onNote: (note) => this.#spread(note, undefined),
      onLogin: (news) => this.#tell(news, undefined),
    });
    this.#redis = redis;
    await redis.start().catch((error: unknown) => {
      this.#redis = undefined;
      throw error;
    });
  }

  async #join(settings: RedisSettings | undefined, peer: Peer): Promise<void> {
    const { url, prefix } = this.#redisSettings ?? settings ?? {};
    this.#peers.add(peer);
    try {
      if (settings && (settings.url !== url || settings.prefix !== prefix))
        throw new Error('The Redis settings have changed. Restart instead of reloading');
      if (settings) await this.#useRedis(settings);
      for (const news of loginState.snapshot()) peer.send(['login', news]);
      peer.send(['joined', undefined]);
    } catch (error) {
      peer.send(['joined', messageOf(error)]);
    }
  }

  /** @param from Is `undefined` for what came from another machine. */
  #spread(note: TopicNote, from: Peer | undefined): void {
    for (const peer of this.#peers) if (peer !== from && (note[1] === '' || peer.topics.has(note[1]))) peer.send(note);
    if (from) this.#redis?.pass(note);
  }

  #tell(news: LoginNews, from: Peer | undefined): void {
    if (news.kind !== 'revocation') loginState.apply(news);
    for (const peer of this.#peers) if (peer !== from) peer.send(['login', news]);
    if (from) this.#redis?.tell(news);
  }

  #subscribe(topic: string, peer: Peer): void {
    const isFirst = !this.#isWanted(topic);
    peer.topics.add(topic);
    if (isFirst) this.#redis?.update(topic);
  }

  #unsubscribe(topic: string, peer: Peer): void {
    if (peer.topics.delete(topic) && !this.#isWanted(topic)) this.#redis?.update(topic);
  }

  *#topics(): Iterable<string> {
    for (const peer of this.#peers) yield* peer.topics;
  }

  #isWanted(topic: string): boolean {
    for (const peer of this.#peers) if (peer.topics.has(topic)) return true;
    return false;
  }

  async #grant(claim: Claim): Promise<Grant> {
    return this.#redis?.take(claim) ?? this.#counters.take(claim);
  }
}
