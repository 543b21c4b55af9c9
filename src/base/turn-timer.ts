const MAX_TURN_MS = 1000;

/** Notices when one kind of event, such as a flood of messages, has kept the event loop in one turn for a second. */
export class TurnTimer {
  readonly #eventsPerLook: number;
  #events = 0;
  #startedAt = 0;
  #isLong = false;

  /** @param eventsPerLook The clock is read only this often, so that cheap events stay cheap. */
  constructor(eventsPerLook: number) {
    this.#eventsPerLook = eventsPerLook;
  }

  get events(): number {
    return this.#events;
  }

  /** Counts an event, and tells whether this turn has become too long. */
  count(): boolean {
    if (++this.#events % this.#eventsPerLook !== 0) return this.#isLong;
    if (this.#events === this.#eventsPerLook) {
      this.restart();
      setImmediate(() => {
        this.#events = 0;
        this.#isLong = false;
      });
    }
    this.#isLong = performance.now() - this.#startedAt > MAX_TURN_MS;
    return this.#isLong;
  }

  restart(): void {
    this.#startedAt = performance.now();
    this.#isLong = false;
  }
}
