/** A node of a compressed radix tree. Its label is the text on the edge that leads to it. */
export class RadixNode<T> {
  label: string;
  value: T | undefined;
  /** The node reached by any one segment. */
  parameter: RadixNode<T> | undefined;
  #children: RadixNode<T>[] = [];
  /** Each child's first character. The alphabet bounds it, scanning beats hashing, and a string is one object to fetch. */
  #initials = '';

  constructor(label = '') {
    this.label = label;
  }

  /** The child whose whole label stands in `text` at `offset`. */
  childAt(text: string, offset: number): RadixNode<T> | undefined {
    const child = this.#childStartingWith(text.charCodeAt(offset));
    return child && sharedLength(child.label, text, offset) === child.label.length ? child : undefined;
  }

  /** The node that `text` leads to, made if need be by adding or splitting an edge. */
  extend(text: string): RadixNode<T> {
    if (text === '') return this;
    const child = this.#childStartingWith(text.charCodeAt(0));
    if (child === undefined) return this.#adopt(new RadixNode<T>(text));
    const shared = sharedLength(child.label, text, 0);
    if (shared === child.label.length) return child.extend(text.slice(shared));
    const fork = new RadixNode<T>(text.slice(0, shared));
    this.#children[this.#children.indexOf(child)] = fork;
    child.label = child.label.slice(shared);
    fork.#adopt(child);
    return fork.extend(text.slice(shared));
  }

  /** Drops the empty branches below, and joins edges that no longer fork. */
  compress(): void {
    this.parameter?.compress();
    if (this.parameter?.isEmpty) this.parameter = undefined;
    this.#children = this.#children.flatMap((child) => {
      child.compress();
      if (!child.#isBare() || child.#children.length > 1) return child;
      // It has one child, which takes its place, or none.
      for (const heir of child.#children) heir.label = child.label + heir.label;
      return child.#children;
    });
    this.#index();
  }

  get isEmpty(): boolean {
    return this.#isBare() && this.#children.length === 0;
  }

  get nodeCount(): number {
    return this.#children.reduce((sum, child) => sum + child.nodeCount, 1 + (this.parameter?.nodeCount ?? 0));
  }

  #isBare(): boolean {
    return this.value === undefined && this.parameter === undefined;
  }

  #adopt(child: RadixNode<T>): RadixNode<T> {
    this.#children.push(child);
    this.#index();
    return child;
  }

  #index(): void {
    this.#initials = this.#children.map((child) => child.label[0]).join('');
  }

  #childStartingWith(code: number): RadixNode<T> | undefined {
    const initials = this.#initials;
    for (let index = 0; index < initials.length; index++) {
      if (initials.charCodeAt(index) === code) return this.#children[index];
    }
    return undefined;
  }
}

/** How much of `label` stands in `text` at `offset`, given that its first character does. */
function sharedLength(label: string, text: string, offset: number): number {
  const most = Math.min(label.length, text.length - offset);
  let length = 1;
  while (length < most && label.charCodeAt(length) === text.charCodeAt(offset + length)) length++;
  return length;
}
