/** Closing a socket that has unread bytes resets it, and the client may then never see the response. */
const LINGER_MS = 2000;

/** A short wait for an upload that is no longer wanted. It calls back once: when it is told to, or when time is up. */
export class Linger {
  #done: (() => void) | undefined;
  /** Timers run before sockets are read. If the server has stalled, the rest of the upload may be there already. */
  readonly #timer = setTimeout(() => setImmediate(() => this.finish()), LINGER_MS);

  constructor(done: () => void) {
    this.#done = done;
  }

  finish(): void {
    const done = this.#done;
    this.cancel();
    done?.();
  }

  cancel(): void {
    clearTimeout(this.#timer);
    this.#done = undefined;
  }
}
