import { codeOf, messageOf } from '../../base/errors.js';
import { log, notice } from '../../base/log.js';
import type { RedisFigures } from '../contract.js';
import { Refusal } from './refusal.js';

/** Tells the operator how Redis is doing, in the log and in the metrics. A trouble is logged once, until it is over. */
export class Health implements RedisFigures {
  readonly refusals = new Map<string, number>();
  /** It leaves out the URL's password. */
  readonly #name: string;
  readonly #loggedKinds = new Set<string>();
  #isConnected = false;
  #isRefusing = false;
  #wasRefusedInRound = false;

  constructor(url: string) {
    const { protocol, host } = new URL(url);
    this.#name = `Redis at ${protocol}//${host}`;
  }

  get isUsable(): boolean {
    return this.#isConnected && !this.#isRefusing;
  }

  describe(cause: unknown): string {
    const reason = messageOf(cause);
    const isReplica = cause instanceof Refusal && ['READONLY', 'MASTERDOWN'].includes(cause.code);
    return `${this.#name}: ${isReplica ? `it is a replica, and Turnpike needs the primary (${reason})` : reason}`;
  }

  onConnected(): void {
    this.#isConnected = true;
  }

  onLost(cause: unknown): void {
    this.#isConnected = false;
    if (cause instanceof Refusal) this.#count(cause);
    log.warn(`Lost ${this.describe(cause)}. Topics and limits go on within this machine until it is back`);
  }

  /** An attempt to reconnect has failed. The cause may differ from that of the loss, as with an expired certificate. */
  onUnreachable(cause: unknown): void {
    const kind = `unreachable ${codeOf(cause)}`;
    if (!this.#loggedKinds.has(kind)) log.warn(`Still cannot reach ${this.describe(cause)}`);
    this.#loggedKinds.add(kind);
  }

  onBack(): void {
    if (!this.#isRefusing) this.#loggedKinds.clear();
    notice('Redis is back');
  }

  onRefusal(refusal: Refusal): void {
    // A refused ping has done its job, and a failed attempt to connect leaves Redis lost rather than refusing.
    if (refusal.command !== 'PING' && this.#isConnected) this.#isRefusing = this.#wasRefusedInRound = true;
    if (this.#count(refusal)) log.warn(`${refusal.command} was refused by ${this.describe(refusal)}`);
  }

  /** A round tries again all that was refused, so one that meets no refusal shows that the trouble is over. */
  beginRound(): void {
    this.#wasRefusedInRound = false;
  }

  endRound(): void {
    if (!this.#isRefusing || this.#wasRefusedInRound) return;
    this.#isRefusing = false;
    this.#loggedKinds.clear();
    notice('Redis takes commands again');
  }

  /** Tells whether this kind of refusal is new. A full Redis is one trouble, but each denied command is another. */
  #count({ code, command, outcome }: Refusal): boolean {
    this.refusals.set(code, (this.refusals.get(code) ?? 0) + 1);
    const kind = outcome === 'denied' ? `${code} ${command}` : code;
    const isNew = !this.#loggedKinds.has(kind);
    this.#loggedKinds.add(kind);
    return isNew;
  }
}
