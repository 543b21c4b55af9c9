import { TurnTimer } from '../../base/turn-timer.js';
import type { Traffic } from '../traffic.js';

/** That is about 2,500 responses with no body. nginx closes a connection after 1,000. */
const MEAN_BYTES_BETWEEN_CLOSES = 512 * 1024;

const CALLBACKS_PER_LOOK = 64;
/** In one turn, libuv polls up to 48 times, for up to 1,024 sockets each time. */
const POLLS_PER_TURN = 48;
const SOCKETS_PER_POLL = 1024;

/** Stops the two floods that the engine lets one connection keep up for ever. It gives no way to tell connections apart. */
export class FloodGuard {
  readonly #traffic: Traffic;
  #bytesUntilClose = MEAN_BYTES_BETWEEN_CLOSES;
  readonly #turn = new TurnTimer(CALLBACKS_PER_LOOK);

  constructor(traffic: Traffic) {
    this.#traffic = traffic;
  }

  /**
   * The engine reports a full socket only when it writes a body on a connection that stays open. It queues all
   * other responses without limit for a client that pipelines requests and never reads. So now and then, at random,
   * one of those ends its connection. That costs an honest client a reconnection, and soon hits a flood.
   */
  picksToClose(unseenBytes: number): boolean {
    this.#bytesUntilClose -= unseenBytes;
    if (this.#bytesUntilClose > 0) return false;
    this.#bytesUntilClose = 2 * MEAN_BYTES_BETWEEN_CLOSES * Math.random();
    return true;
  }

  /**
   * The engine goes on reading one socket for as long as each read fills its buffer. A client that sends requests
   * or tiny chunks faster than they are handled would stop the event loop, until the hang check killed the worker.
   * Tells whether this turn has been long, with more callbacks than one read of each connection could explain.
   */
  isHoldingLoop(): boolean {
    if (!this.#turn.count()) return false;
    const explained = POLLS_PER_TURN * Math.min(this.#traffic.connections + this.#traffic.sockets, SOCKETS_PER_POLL);
    if (this.#turn.events <= explained) return false;
    // The connections that have been waiting meanwhile are not to blame.
    this.#turn.restart();
    return true;
  }
}
