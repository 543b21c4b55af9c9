import { addFlusher, outputTo } from '../base/output.js';

const MAX_BATCH_CHARACTERS = 32 * 1024;
const MAX_DELAY_MS = 50;

/** Batches that hold lines, or whose stream may. */
const unflushed = new Set<LogBatch>();
let isHooked = false;

function flushAll(): Promise<void>[] {
  return [...unflushed].map((batch) => batch.flush());
}

function hookIntoExit(): void {
  if (isHooked) return;
  isHooked = true;
  process.on('exit', flushAll);
  addFlusher(flushAll);
}

/** Gathers lines, so that many requests share one write. */
export class LogBatch {
  readonly #output: ReturnType<typeof outputTo>;
  #lines = '';
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: NodeJS.WritableStream) {
    this.#output = outputTo(stream);
    hookIntoExit();
  }

  add(lines: string): void {
    this.#lines += lines;
    if (this.#lines.length >= MAX_BATCH_CHARACTERS) this.#write();
    if (this.#timer !== undefined) return;
    unflushed.add(this);
    this.#timer = setTimeout(() => this.#tick(), MAX_DELAY_MS);
  }

  flush(): Promise<void> {
    this.#write();
    return this.#output.flushed();
  }

  #tick(): void {
    this.#timer = undefined;
    this.#write();
    if (!this.#output.hasBacklog) unflushed.delete(this);
  }

  #write(): void {
    // The lines go as bytes, since a string built from many pieces keeps them all alive in a slow stream's queue.
    if (this.#lines !== '') this.#output.write(Buffer.from(this.#lines));
    this.#lines = '';
  }
}
