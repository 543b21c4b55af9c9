/** A cache that forgets everything when it is full. That costs a lookup nothing, where an LRU reorders itself at each. */
export class ForgetfulMap<Key, Value> extends Map<Key, Value> {
  readonly #maxSize: number;

  constructor(maxSize: number) {
    super();
    this.#maxSize = maxSize;
  }

  override set(key: Key, value: Value): this {
    if (this.size >= this.#maxSize) this.clear();
    return super.set(key, value);
  }
}
