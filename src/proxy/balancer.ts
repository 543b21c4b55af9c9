import { ignore } from '../base/async.js';
import { log, notice } from '../base/log.js';
import { requestHead } from './client/heads.js';
import type { Upstream } from './upstream.js';

const FIRST_REST_MS = 1000;
const MAX_REST_MS = 10_000;
const HEALTH_INTERVAL_MS = 1000;
const HEALTH_TIMEOUT_MS = 5000;

function isHealthy(upstream: Upstream, path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const end = (isGood: boolean): void => {
      clearTimeout(timer);
      call.destroy();
      resolve(isGood);
    };
    const timer = setTimeout(end, HEALTH_TIMEOUT_MS, false);
    const head = requestHead('GET', upstream.basePath + path, ['host', upstream.host]);
    const unheeded = { onConnected: ignore, onUploadProgress: ignore, onData: ignore, onEnd: ignore };
    const call = upstream.call(
      { method: 'GET', head },
      { ...unheeded, onHead: (status) => end(status < 400), onFailure: () => end(false) },
    );
  });
}

/** An upstream, with how it has been doing. */
export class Member {
  readonly upstream: Upstream;
  /** Its requests and WebSockets that are open. */
  load = 0;
  readonly #healthPath: string | undefined;
  #restMs = 0;
  #restsUntil = 0;

  constructor(upstream: Upstream, healthPath: string | undefined) {
    this.upstream = upstream;
    this.#healthPath = healthPath;
  }

  get isResting(): boolean {
    return this.#restsUntil > 0 && performance.now() < this.#restsUntil;
  }

  /** It rests until its health path answers, or else for a time that doubles while it keeps failing. */
  onFailure(cause: string): void {
    if (this.isResting) return;
    if (this.#restMs === 0) log.warn(`The upstream ${this.upstream.name} has failed, and rests: ${cause}`);
    this.#restMs = Math.min(MAX_REST_MS, 2 * this.#restMs || FIRST_REST_MS);
    this.#restsUntil = this.#healthPath ? Infinity : performance.now() + this.#restMs;
    if (this.#healthPath) this.#checkLater(this.#healthPath);
  }

  onAnswer(): void {
    if (this.#healthPath === undefined) this.#recover();
  }

  #recover(): void {
    if (this.#restMs > 0) notice(`The upstream ${this.upstream.name} is back`);
    this.#restMs = this.#restsUntil = 0;
  }

  #checkLater(path: string): void {
    const check = async (): Promise<void> =>
      (await isHealthy(this.upstream, path)) ? this.#recover() : this.#checkLater(path);
    setTimeout(check, HEALTH_INTERVAL_MS).unref();
  }
}

/** Gives each request to the least busy upstream, and takes equally busy ones in turn. */
export class Balancer {
  readonly #members: readonly Member[];
  #turn = 0;

  constructor(upstreams: readonly Upstream[], healthPath: string | undefined) {
    this.#members = upstreams.map((upstream) => new Member(upstream, healthPath));
  }

  /** One that rests is chosen only if no other is left, since it may be back and a 502 helps nobody. */
  choose(tried: readonly Member[]): Member | undefined {
    const members = this.#members;
    let best: Member | undefined;
    this.#turn = (this.#turn + 1) % members.length;
    for (let offset = 0; offset < members.length; offset++) {
      const member = members[(this.#turn + offset) % members.length] as Member;
      if (tried.includes(member)) continue;
      const isBetter = best?.isResting === member.isResting ? member.load < best.load : !member.isResting;
      if (best === undefined || isBetter) best = member;
    }
    return best;
  }
}
