import { ignore } from '../base/async.js';
import { invalidState } from '../base/errors.js';
import { log } from '../base/log.js';
import { flushLogs } from '../base/output.js';
import type { DrainOptions, Listener, Service } from '../engine/contract.js';
import { type Address, claimPort } from '../engine/port.js';
import type { TlsOptions } from '../engine/tls.js';
import { UwsListener } from '../engine/uws/listener.js';

export interface Binding {
  readonly host: string;
  readonly port: number;
  readonly tls: TlsOptions | undefined;
  /** The primary of a cluster has claimed the port already. */
  readonly isShared: boolean;
}

type Hook = () => unknown;

async function runHook(hook: Hook): Promise<void> {
  try {
    await hook();
  } catch (error) {
    log.error('A hook failed', error);
  }
}

/** A server's life: listening, draining, and the shutdown hooks. */
export class Lifecycle {
  readonly drainHooks: Hook[] = [];
  readonly shutdownHooks: Hook[] = [];
  onClosed: () => void = ignore;
  readonly #service: Service;
  #opening: Promise<Listener> | undefined;
  #closing: Promise<void> | undefined;

  constructor(service: Service) {
    this.#service = service;
  }

  async listen(binding: Binding): Promise<Address> {
    if (this.#opening || this.#closing)
      throw invalidState(
        'The server is already listening. An application for "turnpike run" must not call listen itself',
      );
    this.#opening = this.#open(binding);
    try {
      return (await this.#opening).address;
    } catch (error) {
      this.#opening = undefined;
      throw error;
    }
  }

  async stopAccepting(): Promise<void> {
    await (await this.#opening)?.stopAccepting();
  }

  /** A second call joins the first, and can bring its deadline forward. */
  close(options: DrainOptions): Promise<void> {
    if (this.#closing) void this.#opening?.then((listener) => listener.drain(options), ignore);
    this.#closing ??= this.#drainAndRunHooks(options).finally(() => {
      this.#closing = undefined;
    });
    return this.#closing;
  }

  async #open({ host, port, tls, isShared }: Binding): Promise<Listener> {
    const claim = isShared ? undefined : await claimPort(host, port);
    try {
      // Port 0 is passed on as it is: the engine then picks and binds in one step.
      return new UwsListener(this.#service, { host: claim?.host ?? host, port, tls });
    } finally {
      claim?.release();
    }
  }

  async #drainAndRunHooks(options: DrainOptions): Promise<void> {
    const listener = await this.#opening?.catch(ignore);
    // Before the hooks, so that a client whose stream they end cannot come back here.
    await listener?.stopAccepting();
    for (const hook of this.drainHooks.splice(0)) void runHook(hook);
    await listener?.drain(options);
    this.#opening = undefined;
    for (const hook of this.shutdownHooks.splice(0).reverse()) await runHook(hook);
    await flushLogs();
    this.onClosed();
  }
}
