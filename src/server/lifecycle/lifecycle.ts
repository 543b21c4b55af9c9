import cluster from 'node:cluster';
import { ignore } from '../../base/async.js';
import { WORKER_COUNT_VARIABLE } from '../../base/cpus.js';
import { invalidState } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { flushLogs } from '../../base/output.js';
import { engineFor, openListener } from '../../engine/choose.js';
import type { Dispatch, DrainOptions, Listener, ListenerOptions, Service } from '../../engine/contract.js';
import { claimPort } from '../../engine/port.js';
import type { ClusterLink, LiveSide } from './live-side.js';

/** A second port, without TLS. */
type PlainPort = { readonly port: number; readonly dispatch: Dispatch };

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
  readonly #live: LiveSide;
  #opening: Promise<Listener> | undefined;
  #closing: Promise<void> | undefined;
  #plainListener: Listener | undefined;

  constructor(live: LiveSide) {
    this.#live = live;
  }

  async listen(
    service: Service,
    binding: ListenerOptions,
    clusterLink?: ClusterLink,
    plain?: PlainPort,
  ): Promise<Listener> {
    if (this.#opening || this.#closing)
      throw invalidState(
        'The server is already listening. An application for "turnpike run" must not call listen itself',
      );
    this.#opening = this.#live.connect(clusterLink).then(() => this.#open(service, binding, plain));
    try {
      const listener = await this.#opening;
      this.#live.attach(listener);
      return listener;
    } catch (error) {
      await this.#live.topics.bus.close();
      this.#opening = undefined;
      throw error;
    }
  }

  async stopAccepting(): Promise<void> {
    const listener = await this.#opening?.catch(() => undefined);
    await Promise.all([listener?.stopAccepting(), this.#plainListener?.stopAccepting()]);
  }

  /** A second call joins the first, and can bring its deadline forward. */
  close(options: DrainOptions): Promise<void> {
    if (this.#closing) void this.#opening?.then((listener) => this.#drain(listener, options), ignore);
    this.#closing ??= this.#drainAndRunHooks(options).finally(() => {
      this.#closing = undefined;
    });
    return this.#closing;
  }

  async #open(service: Service, binding: ListenerOptions, plain: PlainPort | undefined): Promise<Listener> {
    const workerCount = Number(process.env[WORKER_COUNT_VARIABLE] ?? 0);
    // The instances of another cluster, such as pm2's, are meant to share their port.
    const isInOtherCluster = cluster.isWorker && workerCount === 0 && binding.port !== 0;
    const isShared = binding.isShared || isInOtherCluster;
    const sharesPort = isShared && workerCount !== 1;
    // Options that contradict each other are named before the port is touched.
    engineFor(binding, sharesPort);
    if (plain) {
      // Only Node's engine can redirect an HTTP/1.0 client.
      const options = { host: binding.host, port: plain.port, engine: 'node', isShared } as const;
      this.#plainListener = await openListener({ ...service, dispatch: plain.dispatch }, options, sharesPort);
    }
    const claim = isShared ? undefined : await claimPort(binding.host, binding.port);
    try {
      // Port 0 is passed on as it is: the engine then picks and binds in one step.
      return await openListener(service, { ...binding, host: claim?.host ?? binding.host, isShared }, sharesPort);
    } finally {
      claim?.release();
    }
  }

  async #drainAndRunHooks(options: DrainOptions): Promise<void> {
    const listener = await this.#opening?.catch(() => undefined);
    // This comes before the hooks, so that a client whose stream they end cannot come back here.
    await this.stopAccepting();
    for (const hook of this.drainHooks.splice(0)) void runHook(hook);
    await this.#drain(listener, options);
    this.#opening = undefined;
    this.#live.detach();
    for (const hook of this.shutdownHooks.splice(0).reverse()) await runHook(hook);
    await this.#live.topics.bus.close();
    await flushLogs();
    this.onClosed();
  }

  async #drain(listener: Listener | undefined, options: DrainOptions): Promise<void> {
    this.#live.beginDrain(options);
    const liveEnded = (): Promise<void> => this.#live.connections.finished();
    await Promise.all([listener?.drain(options, liveEnded), this.#plainListener?.drain(options, liveEnded)]);
  }
}
