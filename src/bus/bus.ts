import { type Awaitable, deferred } from '../base/async.js';
import { TurnpikeError } from '../base/errors.js';
import type { Claim, Grant, Link, LoginNews, Message, Note, Quota, RedisSettings } from './contract.js';
import { Counters } from './counters.js';
import { loginState } from './login-state.js';
import { Permits, type Verdict } from './permits.js';

/** A hub that is this slow has stopped. Requests then go by this process's own count. */
const CLAIM_LIMIT_MS = 1000;

/** Takes what other processes publish. */
export interface TopicListener {
  topics(): Iterable<string>;
  onMessage(topic: string, message: Message): void;
  /** Messages were lost on the way. An empty topic stands for all. */
  onGap(topic: string): void;
}

/** A server's share of topics, counters and login news. Until it is connected, they reach no further than this process. */
export class Bus {
  readonly #listener: TopicListener | undefined;
  readonly #ownCounters = new Counters();
  readonly #permits = new Permits((claim) => this.#claim(claim));
  readonly #claims = new Map<number, (grant: Grant) => void>();
  #lastClaimId = 0;
  #link: Link | undefined;

  constructor(listener?: TopicListener) {
    this.#listener = listener;
  }

  /** Resolves when this process knows every logout that the hub knows. */
  async connect(link: Link, redis?: RedisSettings): Promise<void> {
    const joined = deferred<string | undefined>();
    link.listen((note) => (note[0] === 'joined' ? joined.resolve(note[1]) : this.#receive(note)));
    link.send(['join', redis]);
    const problem = await joined.promise;
    if (problem !== undefined) throw new TurnpikeError('TURNPIKE_REDIS', problem);
    this.#link = link;
    loginState.forwarders.add(this.#forward);
    for (const topic of this.#listener?.topics() ?? []) this.subscribe(topic);
  }

  async close(): Promise<void> {
    const link = this.#link;
    this.#link = undefined;
    loginState.forwarders.delete(this.#forward);
    await link?.close();
  }

  publish(topic: string, message: Message): void {
    this.#link?.send(['publish', topic, message]);
  }

  subscribe(topic: string): void {
    this.#link?.send(['subscribe', topic]);
  }

  unsubscribe(topic: string): void {
    this.#link?.send(['unsubscribe', topic]);
  }

  takePermit(quota: Quota): Awaitable<Verdict> {
    if (this.#link !== undefined) return this.#permits.take(quota);
    const { granted, remaining, resetMs } = this.#ownCounters.take({ ...quota, wanted: 1 });
    return { isAllowed: granted > 0, remaining, resetMs };
  }

  readonly #forward = (news: LoginNews): void => this.#link?.send(['login', news]);

  #claim(claim: Claim): Promise<Grant> {
    const id = ++this.#lastClaimId;
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#claims.get(id)?.(this.#ownCounters.take(claim)), CLAIM_LIMIT_MS).unref();
      this.#claims.set(id, (grant) => {
        clearTimeout(timer);
        this.#claims.delete(id);
        resolve(grant);
      });
      this.#link?.send(['claim', id, claim]);
    });
  }

  #receive(note: Note): void {
    if (note[0] === 'publish') this.#listener?.onMessage(note[1], note[2]);
    else if (note[0] === 'gap') this.#listener?.onGap(note[1]);
    else if (note[0] === 'grant') this.#claims.get(note[1])?.(note[2]);
    else if (note[0] === 'login') loginState.apply(note[1]);
  }
}
