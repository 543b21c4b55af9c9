/** Lets a few tasks run at once, in order of arrival, with a bounded line behind them. */
export class Gate {
  readonly #maxRunning: number;
  readonly #maxWaiting: number;
  readonly #waiting: (() => void)[] = [];
  #running = 0;

  constructor(maxRunning: number, maxWaiting: number) {
    this.#maxRunning = maxRunning;
    this.#maxWaiting = maxWaiting;
  }

  /** Tasks that are running or waiting. */
  get load(): number {
    return this.#running + this.#waiting.length;
  }

  /** `undefined`, with the task not run, if the line is full. */
  run<T>(task: () => Promise<T>): Promise<T> | undefined {
    return this.#waiting.length >= this.#maxWaiting ? undefined : this.#runInTurn(task);
  }

  async #runInTurn<T>(task: () => Promise<T>): Promise<T> {
    if (this.#running < this.#maxRunning) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#running--;
    }
  }
}
