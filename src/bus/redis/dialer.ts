import { checkConnection, explain } from './checks.js';
import { Connection, type ConnectionListener } from './connection.js';
import type { Format } from './format.js';
import { readCommand } from './logouts.js';
import { Refusal } from './refusal.js';

const MAX_SPARE_ADDRESSES = 16;

export interface Opened {
  readonly connection: Connection;
  /** The logouts that Redis holds, as JSON. */
  readonly logouts: readonly string[];
  /** What Redis refused in the checks. */
  readonly refusals: readonly Refusal[];
}

/** Makes connections that are fit for use. If the URL names a node of a cluster that has died, it tries the others. */
export class Dialer {
  readonly #url: URL;
  readonly #format: Format;
  readonly #listener: ConnectionListener;
  #spareAddresses: readonly string[] = [];
  #failedAttempts = 0;

  constructor(url: string, format: Format, listener: ConnectionListener) {
    this.#url = new URL(url);
    this.#format = format;
    this.#listener = listener;
  }

  /** @param isStart A denied command stops a start. Later on, what still works is better than nothing. */
  async dial(isStart: boolean): Promise<Opened> {
    const addresses = [this.#url.host, ...this.#spareAddresses];
    const address = addresses[this.#failedAttempts++ % addresses.length] as string;
    const connection = new Connection(this.#url, address, this.#listener);
    const opened = await connection.open(() =>
      this.#prepare(connection, isStart).catch(async (error: unknown) => {
        throw isStart && error instanceof Refusal && error.outcome === 'denied'
          ? await explain(connection, error)
          : error;
      }),
    );
    this.#failedAttempts = 0;
    return opened;
  }

  async #prepare(connection: Connection, isStart: boolean): Promise<Opened> {
    const refusals = await checkConnection(connection, this.#format);
    const denial = refusals.find(({ outcome }) => outcome === 'denied');
    if (isStart && denial) throw denial;
    // The checks have subscribed, so a logout that comes too late for this reading is heard.
    const logouts = await connection.commands.send<string[]>(readCommand(this.#format));
    this.#spareAddresses = (await connection.commands.addresses()).slice(0, MAX_SPARE_ADDRESSES);
    return { connection, logouts, refusals };
  }
}
