import { ignore } from '../../base/async.js';
import { messageOf } from '../../base/errors.js';
import type { Command } from './format.js';
import { Refusal } from './refusal.js';
import { nodeAddress, redirectIn, slotOf } from './slots.js';
import { RedisSocket } from './socket.js';

const MAX_REDIRECTS = 5;
/** A node that has failed is left alone for this long, or else every request would dial it. */
const REDIAL_MS = 500;

type SlotRange = [first: number, last: number, ...nodes: [host: string | null, port: number][]];

/**
 * Takes each command to the server that holds its key. That is the home server, unless it is a node of a Redis Cluster
 * and names another. The loss of another node only makes the commands for its keys fail.
 */
export class Nodes {
  readonly #url: URL;
  readonly #home: RedisSocket;
  readonly #onRefusedPing: (refusal: Refusal) => void;
  readonly #others = new Map<string, RedisSocket>();
  /** It is learnt from redirects, and so stays empty without a cluster. */
  readonly #addressBySlot = new Map<number, string>();
  #isClosed = false;

  constructor(url: URL, home: RedisSocket, onRefusedPing: (refusal: Refusal) => void) {
    this.#url = url;
    this.#home = home;
    this.#onRefusedPing = onRefusedPing;
  }

  async send<Reply>(command: Command): Promise<Reply> {
    const slot = this.#addressBySlot.size > 0 ? slotOf(command) : undefined;
    let address = (slot !== undefined && this.#addressBySlot.get(slot)) || this.#home.address;
    let isAsk = false;
    for (let redirects = 0; ; redirects++) {
      try {
        return await this.#sendTo<Reply>(address, command, isAsk);
      } catch (error) {
        const redirect = error instanceof Refusal ? redirectIn(error.message, address) : undefined;
        if (redirect === undefined || redirects === MAX_REDIRECTS) throw error;
        ({ address, isAsk } = redirect);
        if (!isAsk) this.#addressBySlot.set(redirect.slot, address);
      }
    }
  }

  /** The addresses of a cluster's nodes. There are none if Redis is no cluster, or will not say. */
  async addresses(): Promise<string[]> {
    const ranges = await this.#home.send<SlotRange[]>(['CLUSTER', 'SLOTS']).catch((): SlotRange[] => []);
    const nodes = ranges.flatMap(([, , ...holders]) => holders);
    return [...new Set(nodes.map(([host, port]) => nodeAddress(host, port, this.#home.address)))];
  }

  /** Resolves when all that was sent has been answered. */
  async drain(): Promise<void> {
    await this.#home.ping();
    await Promise.all([...this.#others.values()].map((node) => node.opened.then(() => node.ping(), ignore)));
  }

  close(): void {
    this.#isClosed = true;
    for (const node of [this.#home, ...this.#others.values()]) node.close();
  }

  async #sendTo<Reply>(address: string, command: Command, isAsk: boolean): Promise<Reply> {
    const isHome = address === this.#home.address || this.#isClosed;
    const node = isHome ? this.#home : (this.#others.get(address) ?? this.#dial(address));
    try {
      if (!isHome) await node.opened;
      if (!isAsk) return await node.send<Reply>(command);
      return (await Promise.all([node.send(['ASKING']), node.send<Reply>(command)]))[1];
    } catch (error) {
      if (isHome || error instanceof Refusal) throw error;
      const reason = messageOf(error);
      throw new Refusal(String(command[0]), `UNREACHABLE The cluster's node ${address} cannot be used: ${reason}`);
    }
  }

  #dial(address: string): RedisSocket {
    // The home node is then asked again who holds those slots, which after a failover is another node.
    const forget = (): void => {
      for (const [slot, holder] of this.#addressBySlot) if (holder === address) this.#addressBySlot.delete(slot);
      this.#others.delete(address);
    };
    const onFailure = (): void => void setTimeout(forget, REDIAL_MS).unref();
    const node = new RedisSocket(this.#url, address, { onFailure, onRefusedPing: this.#onRefusedPing });
    node.opened.catch(onFailure);
    this.#others.set(address, node);
    return node;
  }
}
