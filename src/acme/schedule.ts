// When to renew, and when to try again. The figures are those of Let's Encrypt's guide for clients, and of RFC 9773.
import { messageOf } from '../base/errors.js';
import { log, notice } from '../base/log.js';
import type { Advice, Authority } from './authority.js';
import { Refusal } from './transport.js';
import type { Issued } from './x509.js';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;
const ADVICE_INTERVAL_MS = 6 * HOUR_MS;
const MAX_RETRY_AFTER_MS = 7 * DAY_MS;

function lifetimeOf({ notBefore, notAfter }: Issued): number {
  return notAfter - notBefore;
}

/** To the second, in UTC. */
export function timeText(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+/, '');
}

/** 1, 10 and 100 minutes, and then a day; less than a day if the certificate would soon be gone at that pace. */
export function backoffMs(failures: number, current: Issued | undefined, retryAfterMs = 0): number {
  const longestMs = Math.min(DAY_MS, Math.max(100 * MINUTE_MS, current ? lifetimeOf(current) / 20 : DAY_MS));
  const ownMs = failures <= 3 ? MINUTE_MS * 10 ** (failures - 1) : longestMs;
  return Math.max(ownMs, Math.min(MAX_RETRY_AFTER_MS, retryAfterMs));
}

/** A time further off than any back-off was written under a wrong clock, and must not hold up a renewal for years. */
export function isBackingOff(retryAt: number): boolean {
  const waitMs = retryAt - Date.now();
  return waitMs > 0 && waitMs < MAX_RETRY_AFTER_MS + DAY_MS;
}

/** The time at which one certificate is due. */
export class Renewal {
  readonly issued: Issued;
  dueAt: number;
  /** How often it is worth looking at the certificate. */
  readonly paceMs: number;
  #advice: Advice | undefined;
  #askAt = 0;
  #failedAsks = 0;

  constructor(issued: Issued) {
    const lifetimeMs = lifetimeOf(issued);
    this.issued = issued;
    this.dueAt = issued.notAfter - lifetimeMs / (lifetimeMs < 10 * DAY_MS ? 2 : 3);
    this.paceMs = Math.min(MINUTE_MS, lifetimeMs / 20);
  }

  /** Asks the authority, if it is time to. With no answer, the renewal stays as it was planned. */
  async consult(authority: Pick<Authority, 'adviceOn'>, name: string, signal: AbortSignal): Promise<void> {
    const { renewalId, notAfter } = this.issued;
    if (renewalId === undefined || Date.now() < this.#askAt || Date.now() > notAfter) return;
    let waitMs: number;
    try {
      const advice = await authority.adviceOn(renewalId);
      if (advice) this.#follow(advice, name);
      this.#failedAsks = 0;
      waitMs = advice?.retryAfterMs ?? ADVICE_INTERVAL_MS;
    } catch (error) {
      signal.throwIfAborted();
      if (++this.#failedAsks === 1)
        log.warn(`Cannot ask when to renew ${name}, so it stays due at ${timeText(this.dueAt)}. ${messageOf(error)}`);
      const retryAfterMs = error instanceof Refusal ? error.retryAfterMs : undefined;
      // RFC 9773 §4.3.3: an authority that refuses the question is not asked again soon.
      const isLasting = error instanceof Refusal && (error.status ?? 0) < 500;
      waitMs =
        retryAfterMs ?? Math.min(ADVICE_INTERVAL_MS, isLasting ? Infinity : backoffMs(this.#failedAsks, this.issued));
    }
    this.#askAt = Date.now() + Math.min(DAY_MS, Math.max(this.paceMs, waitMs));
  }

  #follow(advice: Advice, name: string): void {
    const { start, end, explanationUrl } = advice;
    // Drawing again from the same window would favour its start.
    if (start === this.#advice?.start && end === this.#advice.end) return;
    this.#advice = advice;
    // No advice may let the certificate run out.
    const latest = this.issued.notAfter - lifetimeOf(this.issued) / 20;
    this.dueAt = Math.min(latest, start + Math.random() * (end - start));
    notice(
      `By the authority's advice, ${name} is due at ${timeText(this.dueAt)}${explanationUrl ? `; see ${explanationUrl}` : ''}`,
    );
  }
}
