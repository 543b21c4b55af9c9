import type { Link, RedisSettings } from '../../bus/contract.js';
import { Hub } from '../../bus/hub.js';
import type { DrainOptions, Listener } from '../../engine/contract.js';
import type { Handler } from '../../http/contracts.js';
import type { SocketSettings } from '../../http/websocket/upgrade.js';
import { sharedSocketSettings } from '../../http/websocket/upgrade.js';
import { LiveConnections } from '../../live/connections.js';
import { type Acceptor, handshakeHandler, socketSettingsOf } from '../../live/handshake.js';
import { Topics } from '../../live/topics.js';
import type { SocketOptions } from '../../live/types.js';

/** A worker's way to its primary. A Redis that the primary was given replaces the server's own. */
export type ClusterLink = { readonly link: Link; readonly hasRedis: boolean };

/** The part of a server that outlasts requests: its sockets, its topics, and its link to other processes. */
export class LiveSide {
  readonly topics = new Topics();
  readonly connections = new LiveConnections();
  readonly socketSettings: SocketSettings[] = [];
  readonly #redis: RedisSettings | undefined;
  #listener: Listener | undefined;

  constructor(redis: RedisSettings | undefined) {
    this.#redis = redis;
  }

  /** Routes with equal settings share them, since each set costs every GET a lookup in the fast engine. */
  handlerFor(accept: Acceptor, options: SocketOptions): Handler {
    const wanted = socketSettingsOf(options);
    const known = this.socketSettings.find((settings) => JSON.stringify(settings) === JSON.stringify(wanted));
    if (known === undefined) this.#addSettings(wanted);
    return handshakeHandler(accept, options, known ?? wanted, this.topics);
  }

  /** Call it whenever a handler may have been made: at a registration, and before listening. */
  addSharedSettings(): void {
    for (const settings of sharedSocketSettings)
      if (!this.socketSettings.includes(settings)) this.#addSettings(settings);
  }

  async connect(cluster: ClusterLink | undefined): Promise<void> {
    this.addSharedSettings();
    if (cluster) await this.topics.bus.connect(cluster.link, cluster.hasRedis ? undefined : this.#redis);
    else if (this.#redis) await this.topics.bus.connect(new Hub().link(), this.#redis);
  }

  attach(listener: Listener): void {
    this.#listener = listener;
    this.topics.fanOut = (topic, message, sockets) => listener.publish(topic, message, sockets);
  }

  beginDrain({ graceMs, live }: DrainOptions): void {
    if (live) this.connections.endLater(live.keepMs, live.spreadMs);
    else this.connections.endNow(graceMs);
  }

  /** The listener has closed. */
  detach(): void {
    this.#listener = undefined;
    this.topics.fanOut = undefined;
    this.topics.endReaders();
    this.connections.reset();
  }

  #addSettings(settings: SocketSettings): void {
    this.socketSettings.push(settings);
    this.#listener?.addSocketSettings(settings);
  }
}
