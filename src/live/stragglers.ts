const STEP_MS = 50;
const STEP_COUNT = 60;
/** It shares no factor with the number of steps, so it visits them all, and even a few stragglers end up far apart. */
const STRIDE = 37;

export interface Straggler {
  /** Ends it, with word that it has missed messages. */
  fallBehind(): void;
}

/** Sockets and readers that have missed messages. They are told over 3 s, so that their clients do not all return at once. */
export class Stragglers {
  readonly #waiting = new Set<Straggler>();
  readonly #steps: (Straggler[] | undefined)[] = [];
  #timer: NodeJS.Timeout | undefined;

  add(straggler: Straggler): void {
    if (this.#waiting.has(straggler)) return;
    const step = (this.#waiting.size * STRIDE) % STEP_COUNT;
    this.#waiting.add(straggler);
    this.#steps[step] ??= [];
    this.#steps[step].push(straggler);
    this.#timer ??= setInterval(() => this.#takeStep(), STEP_MS);
  }

  tellAllNow(): void {
    while (this.#waiting.size > 0) this.#takeStep();
  }

  #takeStep(): void {
    for (const straggler of this.#steps.shift() ?? []) {
      this.#waiting.delete(straggler);
      straggler.fallBehind();
    }
    if (this.#waiting.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
