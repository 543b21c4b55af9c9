import { warnOncePerCluster } from '../base/log.js';

const reportedByServer = new WeakMap<object, Set<object>>();

/** Gathers what one document could not say into one warning. A server's later documents do not repeat it. */
export class Warnings {
  readonly #reported: Set<object>;
  readonly #placesByProblem = new Map<string, string[]>();

  constructor(server: object) {
    this.#reported = reportedByServer.get(server) ?? new Set();
    reportedByServer.set(server, this.#reported);
  }

  /** @param subject The schema or the route at fault. Only the first place where it appears is named. */
  add(subject: object, place: string, problem: string): void {
    if (this.#reported.has(subject)) return;
    this.#reported.add(subject);
    if (!this.#placesByProblem.get(problem)?.push(place)) this.#placesByProblem.set(problem, [place]);
  }

  print(): void {
    const sentences = [...this.#placesByProblem].map(([problem, places]) => `${places.join(', ')}: ${problem}.`);
    if (sentences.length > 0) warnOncePerCluster(`The API docs are not exact. ${sentences.join(' ')}`);
  }
}
