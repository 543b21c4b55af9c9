import { log } from '../base/log.js';
import { MESSAGE_OVERHEAD_BYTES, type Note } from './contract.js';

const MAX_QUEUED_BYTES = 32 * 1024 * 1024;
const BATCH_BYTES = 256 * 1024;

/** Gathers notes for another process into one write for each turn. If that process falls behind, messages are dropped. */
export class Outbox {
  readonly #receiver: string;
  readonly #write: (batch: readonly Note[], done: () => void) => void;
  readonly #gaps = new Set<string>();
  #batch: Note[] = [];
  #batchBytes = 0;
  #queuedBytes = 0;
  #flushing: NodeJS.Immediate | undefined;

  /**
   * @param receiver Names the other end in the log.
   * @param write Calls `done` when the batch has left this process, or never can.
   */
  constructor(receiver: string, write: (batch: readonly Note[], done: () => void) => void) {
    this.#receiver = receiver;
    this.#write = write;
  }

  add(note: Note): void {
    // Nothing of a topic may pass before its readers have been told of a gap in it.
    const hasGap = (topic: string): boolean => this.#gaps.has(topic) || this.#gaps.has('');
    if (note[0] === 'publish' && (this.#queuedBytes > MAX_QUEUED_BYTES || hasGap(note[1]))) {
      this.#drop(note[1]);
      return;
    }
    const bytes = MESSAGE_OVERHEAD_BYTES + (note[0] === 'publish' ? note[1].length + Buffer.byteLength(note[2]) : 0);
    this.#batch.push(note);
    this.#batchBytes += bytes;
    this.#queuedBytes += bytes;
    if (this.#batchBytes > BATCH_BYTES) this.flush();
    else this.#flushing ??= setImmediate(() => this.flush());
  }

  flush(done?: () => void): void {
    const [batch, bytes] = [this.#batch, this.#batchBytes];
    clearImmediate(this.#flushing);
    this.#flushing = undefined;
    this.#batch = [];
    this.#batchBytes = 0;
    this.#write(batch, () => {
      this.#queuedBytes -= bytes;
      if (this.#gaps.size > 0 && this.#queuedBytes < MAX_QUEUED_BYTES / 2) this.#reportGaps();
      done?.();
    });
  }

  #drop(topic: string): void {
    if (this.#gaps.size === 0)
      log.warn(`${this.#receiver} is 32 MiB behind; readers who miss a message will be closed`);
    // Topics can be made up without end. The empty name stands for all of them.
    this.#gaps.add(this.#gaps.size < 10_000 ? topic : '');
  }

  #reportGaps(): void {
    const topics = [...this.#gaps];
    this.#gaps.clear();
    for (const topic of topics) this.add(['gap', topic]);
  }
}
