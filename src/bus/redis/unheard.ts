const MAX_NAMES = 10_000;
const NAMES_PER_BATCH = 500;

/**
 * The topics, or the users, whose news other machines may not have heard. Past 10,000 names, one stands for all.
 *
 * A primary that has become a replica still takes messages, but passes them to no other server. So news that Redis has
 * taken is remembered too, until a later write shows that Redis was still the primary.
 */
export class Unheard<Name> {
  readonly #all: Name;
  readonly #missed = new Set<Name>();
  #sentInThisRound = new Set<Name>();
  #sentInLastRound = new Set<Name>();

  constructor(all: Name) {
    this.#all = all;
  }

  has(name: Name): boolean {
    return this.#missed.has(name) || this.#missed.has(this.#all);
  }

  onSent(name: Name): void {
    this.#addTo(this.#sentInThisRound, name);
  }

  onMissed(name: Name): void {
    this.#addTo(this.#missed, name);
  }

  /** Redis has answered this round's trial write, and not as a replica. That write went out after all news of the last round. */
  onConfirmed(): void {
    this.#sentInLastRound = this.#sentInThisRound;
    this.#sentInThisRound = new Set();
  }

  onLost(): void {
    for (const name of [...this.#sentInLastRound, ...this.#sentInThisRound]) this.onMissed(name);
    this.#sentInLastRound.clear();
    this.#sentInThisRound.clear();
  }

  /** @param tell Tells whether Redis took the news. If not, it must call `onMissed`. */
  async catchUp(tell: (name: Name) => Promise<boolean>): Promise<void> {
    const names = [...this.#missed];
    while (names.length > 0) {
      const batch = names.splice(0, NAMES_PER_BATCH).filter((name) => this.#missed.delete(name));
      if ((await Promise.all(batch.map(tell))).includes(false)) return;
    }
  }

  #addTo(names: Set<Name>, name: Name): void {
    if (names.has(this.#all) || names.add(name).size <= MAX_NAMES) return;
    names.clear();
    names.add(this.#all);
  }
}
