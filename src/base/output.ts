import { finishesWithin } from './async.js';
import { namedChannel } from './channels.js';
import { formatEntry } from './log-lines.js';

const FLUSH_LIMIT_MS = 3000;
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;

type Sink = NodeJS.WritableStream & { readonly writableLength?: number };

/** A stream for log text that may be slow or closed: text is dropped rather than waited for or piled up. */
class Output {
  readonly #stream: Sink;
  #isBroken = false;
  #droppedBytes = 0;

  constructor(stream: Sink) {
    this.#stream = stream;
    stream.on('error', (error: Error) => {
      if (!this.#isBroken) this.#complain(`log output stopped: ${error.message}`);
      this.#isBroken = true;
    });
  }

  get hasBacklog(): boolean {
    return !this.#isBroken && Boolean(this.#stream.writableLength);
  }

  /** Takes whole lines only, so that a drop never splits one. */
  write(lines: string | Uint8Array): void {
    if (this.#isBroken) return;
    if ((this.#stream.writableLength ?? 0) > MAX_BACKLOG_BYTES) {
      this.#droppedBytes += lines.length;
      return;
    }
    this.#stream.write(lines);
    const dropped = this.#droppedBytes;
    this.#droppedBytes = 0;
    if (dropped > 0) this.#complain(`log output was too slow: ${dropped} bytes were dropped`);
  }

  /** Resolves when everything written so far has left the process, or never can. */
  flushed(): Promise<void> {
    if (!this.hasBacklog) return Promise.resolve();
    return new Promise((resolve) => this.#stream.write('', () => resolve()));
  }

  #complain(message: string): void {
    outputTo(process.stderr).write(formatEntry({ level: 'WARN', message }));
  }
}

const outputs = new WeakMap<Sink, Output>();

export function outputTo(stream: Sink): Output {
  const output = outputs.get(stream) ?? new Output(stream);
  outputs.set(stream, output);
  return output;
}

/** A channel holds the list, so that the logs of every copy of Turnpike in the process are on it. */
const flushers = namedChannel<Promise<void>[]>('flushes');

/** Registers a function that begins a log's last writes when the process is about to exit. */
export function addFlusher(flush: () => Promise<void>[]): void {
  flushers.subscribe((pending) => pending.push(...flush()));
}

/** Sends the lines that access logs have gathered. Gives up on a stream that has stalled. */
export async function flushLogs(): Promise<void> {
  const pending: Promise<void>[] = [];
  flushers.publish(pending);
  // Pipes are written in the background, and `process.exit` would cut them short.
  pending.push(outputTo(process.stdout).flushed(), outputTo(process.stderr).flushed());
  await finishesWithin(FLUSH_LIMIT_MS, Promise.all(pending));
}
