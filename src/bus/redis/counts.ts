import { finishesWithin } from '../../base/async.js';
import type { Claim, Grant } from '../contract.js';
import type { Counters } from '../counters.js';
import type { Ask, Command, Format } from './format.js';

/** A request waits no longer for Redis's count. After that, this machine's own count decides. */
const CLAIM_LIMIT_MS = 250;
const KEYS_PER_BATCH = 500;

/**
 * The sums of `Counters.take`, after adding what one machine has counted alone. The count stops at the limit, since
 * earlier releases would answer a higher one with a negative grant.
 */
const COUNT = `
local limit, wanted, unshared = tonumber(ARGV[1]), tonumber(ARGV[3]), tonumber(ARGV[4])
redis.call('SET', KEYS[1], ARGV[5], 'PX', ARGV[2], 'NX')
local stored = tonumber(redis.call('GET', KEYS[1]))
local used = math.max(0, math.min(limit, stored + unshared))
local granted = math.max(-used, math.min(wanted, limit - used))
if used + granted ~= stored then redis.call('INCRBY', KEYS[1], string.format('%.0f', used + granted - stored)) end
return {granted, limit - used - granted, redis.call('PTTL', KEYS[1])}`;

/** @param shared What Redis had counted when it last answered. A key that Redis has lost starts from there. */
export function countCommand(format: Format, claim: Claim, unshared = 0, shared = 0): Command {
  const numbers = [claim.limit, claim.windowMs, claim.wanted, unshared, shared];
  return ['EVAL', COUNT, '1', format.counterKey(claim.key), ...numbers.map(String)];
}

/** Counts in Redis. What Redis fails to count is counted on this machine, and added to Redis's count later. */
export class SharedCounts {
  readonly #format: Format;
  readonly #ask: Ask;
  readonly #counters: Counters;
  /** An answer that a request has given up waiting for. */
  #overdue: Promise<unknown> | undefined;
  #hasUnshared = true;

  constructor(format: Format, ask: Ask, counters: Counters) {
    this.#format = format;
    this.#ask = ask;
    this.#counters = counters;
  }

  async take(claim: Claim): Promise<Grant> {
    const deadline = performance.now() + CLAIM_LIMIT_MS;
    // A frozen Redis runs its commands when it wakes, so each claim that was sent to it might be counted twice.
    if (this.#overdue && !(await finishesWithin(CLAIM_LIMIT_MS, this.#overdue))) return this.#takeAlone(claim);
    const answer = this.#count(claim);
    if (await finishesWithin(Math.max(1, deadline - performance.now()), answer))
      return (await answer) ?? this.#takeAlone(claim);
    const grant = this.#takeAlone(claim);
    const window = this.#counters.find(claim.key);
    this.#overdue = answer.then((late) => {
      this.#overdue = undefined;
      if (late === undefined || window === undefined) return;
      // Redis has counted this claim after all.
      window.unshared -= late.granted;
      window.used -= late.granted;
      this.#hasUnshared = true;
    });
    return grant;
  }

  /** Adds to Redis what was counted without it. */
  async catchUp(): Promise<void> {
    if (!this.#hasUnshared) return;
    this.#hasUnshared = false;
    const claims = this.#counters.unsharedQuotas().map((quota) => ({ ...quota, wanted: 0 }));
    while (claims.length > 0) {
      const batch = claims.splice(-KEYS_PER_BATCH).filter(({ key }) => this.#counters.find(key)?.unshared);
      const grants = await Promise.all(batch.map((claim) => this.#count(claim)));
      this.#hasUnshared ||= grants.includes(undefined);
      if (grants.length > 0 && !grants.some(Boolean)) return;
    }
  }

  #takeAlone(claim: Claim): Grant {
    this.#hasUnshared = true;
    return this.#counters.take(claim);
  }

  async #count(claim: Claim): Promise<Grant | undefined> {
    const [window, sentAt] = [this.#counters.find(claim.key), performance.now()];
    const { used = 0, unshared = 0 } = window ?? {};
    const windowMs = window ? Math.max(1, Math.floor(window.resetAt - sentAt)) : claim.windowMs;
    if (window) window.unshared = 0;
    const command = countCommand(this.#format, { ...claim, windowMs }, unshared, Math.max(0, used - unshared));
    const reply = await this.#ask<[number, number, number]>(command);
    if (reply === undefined) {
      if (window) window.unshared += unshared;
      this.#hasUnshared ||= unshared !== 0;
      return undefined;
    }
    const [granted, remaining, resetMs] = reply;
    // The window is timed from the question. From the answer, it would outlast Redis's key and keep bringing it back.
    this.#counters.follow(claim, claim.limit - remaining, sentAt + resetMs);
    return { granted, remaining, resetMs };
  }
}
