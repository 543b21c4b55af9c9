import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../base/async.js';
import { messageOf } from '../base/errors.js';
import { log, notice } from '../base/log.js';
import type { Authority } from './authority.js';
import { hintsFor, type PlainAddress } from './hints.js';
import { Order } from './order.js';
import { backoffMs, isBackingOff, Renewal, timeText } from './schedule.js';
import type { Failures, NameFolder, Store } from './store.js';
import { Refusal } from './transport.js';
import type { Issued } from './x509.js';

/** While a certificate is due, the store is read this often, to see soon what another machine or a person has done. */
const DUE_PACE_MS = 1000;
const STORE_RETRY_MS = 60_000;

/** What the keepers of one cluster share. */
export interface Surroundings {
  readonly store: Store;
  readonly authority: Authority;
  readonly address: PlainAddress;
  readonly signal: AbortSignal;
  /** The store has a certificate that the workers do not serve yet. */
  onChange(): void;
}

/** Keeps one name supplied with a certificate. The store is its memory, which it shares with restarts and other machines. */
export class Keeper {
  readonly folder: NameFolder;
  failureCount = 0;
  isOrdering = false;
  #renewal: Renewal | undefined;
  /** A certificate that was issued, and that the store has not taken yet. It must not be ordered a second time. */
  #unsaved: Issued | undefined;
  #announcedRetryAt = 0;

  constructor(folder: NameFolder) {
    this.folder = folder;
  }

  get current(): Issued | undefined {
    return this.#renewal?.issued;
  }

  /** Reads the store, and asks nothing of the authority. */
  async load(): Promise<void> {
    // If the store cannot be read, `run` meets the same error and reports it.
    const stored = await this.folder.readCertificate().catch(ignore);
    if (stored) this.#adopt(stored);
  }

  /** Resolves once the signal has aborted. */
  async run(around: Surroundings, delayMs: number): Promise<void> {
    const { signal } = around;
    await sleep(delayMs, undefined, { signal }).catch(ignore);
    while (!signal.aborted) {
      const pauseMs = await this.#look(around).catch((error: unknown) => {
        if (signal.aborted) return 0;
        this.failureCount++;
        log.error(`The certificate for ${this.folder.name} is on hold for a minute. ${messageOf(error)}`);
        return STORE_RETRY_MS;
      });
      await sleep(pauseMs, undefined, { signal }).catch(ignore);
    }
  }

  /** Does what is due, and gives the time until the next look. */
  async #look(around: Surroundings): Promise<number> {
    const restMs = await this.#restMs(around);
    if (restMs > 0) return restMs;
    const failures = await this.folder.readFailures();
    if (failures && isBackingOff(failures.retryAt)) this.#announceWait(failures);
    else await this.folder.unlessClaimed(() => this.#orderIfStillDue(around));
    // Two machines that stepped back for each other must not meet again.
    return DUE_PACE_MS * (0.5 + Math.random());
  }

  /** How long the certificate can be left alone; nothing if one must be ordered. */
  async #restMs(around: Surroundings): Promise<number> {
    await this.#syncWithStore(around);
    const renewal = this.#renewal;
    await renewal?.consult(around.authority, this.folder.name, around.signal);
    return renewal ? Math.max(0, Math.min(renewal.paceMs, renewal.dueAt - Date.now())) : 0;
  }

  async #syncWithStore({ onChange }: Surroundings): Promise<void> {
    if (this.#unsaved) await this.folder.writeCertificate(this.#unsaved);
    this.#unsaved = undefined;
    const stored = await this.folder.readCertificate();
    if (stored && stored.pem !== this.current?.pem) {
      this.#adopt(stored);
      onChange();
    } else if (!stored && this.current) {
      // No new worker could start without the file.
      await this.folder.writeCertificate(this.current);
      log.warn(`Put ${this.folder.certificateFile} back from memory`);
    }
  }

  #adopt(issued: Issued): void {
    this.#renewal = new Renewal(issued);
    const state = issued.notAfter > Date.now() ? 'is valid until' : 'expired at';
    notice(`The certificate for ${this.folder.name} ${state} ${timeText(issued.notAfter)}`);
  }

  /** Another machine may have succeeded, or failed, just before this one had the claim. */
  async #orderIfStillDue(around: Surroundings): Promise<void> {
    if ((await this.#restMs(around)) > 0) return;
    const earlier = await this.folder.readFailures();
    if (earlier && isBackingOff(earlier.retryAt)) return;
    const count = (earlier?.count ?? 0) + 1;
    // The order counts as failed until it has succeeded, so a crash backs off too. This also proves that the store takes writes.
    await this.folder.writeFailures(this.#failures(count, 'An order was begun, and has not finished'));
    try {
      await this.#order(around);
    } catch (error) {
      around.signal.throwIfAborted();
      return this.#recordFailure(count, error, around.address);
    }
    if ((await this.#restMs(around)) > 0) return this.folder.forgetFailures();
    const endless = new Error("The new certificate is due for renewal at once; is this machine's clock right?");
    return this.#recordFailure(count, endless, around.address);
  }

  async #order({ authority, store, signal }: Surroundings): Promise<void> {
    const { name } = this.folder;
    notice(`${this.current ? 'Renewing the' : 'Ordering a'} certificate for ${name}`);
    this.isOrdering = true;
    try {
      // Whoever deletes the store to start afresh takes the placeholder from under the workers too.
      if (!this.current) await store.ensurePlaceholder();
      this.#unsaved = await new Order(name, await authority.account(), store, signal).place(this.current);
    } finally {
      this.isOrdering = false;
    }
  }

  #failures(count: number, reason: string, retryAfterMs?: number): Failures {
    const retryAt = Math.round(Date.now() + backoffMs(count, this.current, retryAfterMs));
    this.#announcedRetryAt = retryAt;
    return { count, retryAt, reason };
  }

  async #recordFailure(count: number, error: unknown, address: PlainAddress): Promise<void> {
    const { name } = this.folder;
    const failures = this.#failures(count, messageOf(error), error instanceof Refusal ? error.retryAfterMs : 0);
    this.failureCount++;
    await this.folder.writeFailures(failures).finally(() => {
      const headline = `Cannot ${this.current ? 'renew the' : 'get a'} certificate for ${name}. ${failures.reason}`;
      log.error(headline, ...hintsFor(error, name, address), this.#nextTry(failures));
    });
  }

  #announceWait(failures: Failures): void {
    if (failures.retryAt === this.#announcedRetryAt) return;
    this.#announcedRetryAt = failures.retryAt;
    log.warn(`The certificate for ${this.folder.name} has to wait. ${failures.reason}`, this.#nextTry(failures));
  }

  #nextTry({ retryAt }: Failures): string {
    return `The next try is at ${timeText(retryAt)}. To try at once, delete ${this.folder.failuresFile}`;
  }
}
