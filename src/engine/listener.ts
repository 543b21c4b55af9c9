import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { TurnpikeError } from '../base/errors.js';
import { log } from '../base/log.js';
import { loadEngine } from './load.js';
import type { ListenSocket, NativeApp, NativeTlsOptions } from './native.js';
import { type Address, addressOf, hostAndPort } from './port.js';
import { type Dispatch, Responder, type Traffic } from './responder.js';
import { SendWatch } from './send-watch.js';
import { checkTls, type TlsOptions } from './tls.js';

export interface ListenerOptions {
  readonly host: string;
  readonly port: number;
  readonly tls: TlsOptions | undefined;
  readonly sendTimeoutMs: number;
  readonly dispatch: Dispatch;
}

export interface DrainOptions {
  /** When to cut whatever is still in flight. */
  readonly graceMs: number;
  /** How long connections must be idle before they are closed. Closing one races with its next request. */
  readonly idleMs: number;
}

const DRAIN_POLL_MS = 5;
const QUIET_TURN_MS = 0.05;
const QUIET_SEARCH_MS = 250;

function createSecureApp(certificate: NativeTlsOptions): NativeApp {
  const engine = loadEngine();
  try {
    return engine.SSLApp(certificate);
  } catch (cause) {
    const { cert_file_name: cert, key_file_name: key, ssl_ciphers: ciphers } = certificate;
    const message = `The engine refused the certificate ${cert} and the key ${key} with the ciphers "${ciphers}"`;
    throw new TurnpikeError('TURNPIKE_TLS', message, { cause });
  }
}

function createApp(tls: TlsOptions | undefined, route: (app: NativeApp) => void): NativeApp {
  const checked = tls && checkTls(tls);
  const app = checked ? createSecureApp(checked.main) : loadEngine().App();
  route(app);
  for (const [name, certificate] of checked?.hosts ?? []) {
    // `addServerName` drops a certificate that it cannot use without a word, so it is tried on its own first.
    createSecureApp(certificate).close();
    app.addServerName(name, certificate);
    // Each name gets an empty router of its own.
    app.domain(name);
    route(app);
  }
  return app;
}

/** A listening socket of the engine, with its connections. */
export class Listener {
  readonly address: Address;
  readonly #app: NativeApp;
  readonly #traffic: Traffic;
  #socket: ListenSocket | undefined;
  #connections = 0;

  constructor({ host, port, tls, sendTimeoutMs, dispatch }: ListenerOptions) {
    const traffic: Traffic = {
      dispatch,
      isEncrypted: tls !== undefined,
      watch: new SendWatch(sendTimeoutMs),
      isDraining: false,
      pending: 0,
      lateResponses: 0,
    };
    this.#traffic = traffic;
    this.#app = createApp(tls, (app) => {
      // GET has a route of its own, which saves asking the engine for the method.
      app.get('/*', (res, req) => new Responder(res, req, 'GET', traffic).begin());
      app.any('/*', (res, req) => new Responder(res, req, req.getCaseSensitiveMethod(), traffic).begin());
    });
    const countConnections = (_: unknown, change: number): void => {
      this.#connections += change;
    };
    this.#app.filter(countConnections);
    this.#app.listen(host, port, (socket) => {
      this.#socket = socket || undefined;
    });
    if (this.#socket === undefined) {
      throw new TurnpikeError('TURNPIKE_LISTEN_FAILED', `Cannot listen on ${hostAndPort(host, port)}`);
    }
    this.address = addressOf(host, loadEngine().us_socket_local_port(this.#socket), traffic.isEncrypted);
  }

  /**
   * The kernel resets connections that wait in a closing socket's queue. The engine empties the queue on
   * every turn of the event loop, so the socket is closed right after a turn that found nothing to do.
   */
  async stopAccepting(): Promise<void> {
    if (this.#socket === undefined) return;
    const deadline = performance.now() + QUIET_SEARCH_MS;
    for (let before = -Infinity, now = performance.now(); now - before > QUIET_TURN_MS && now < deadline; ) {
      await nextTurn();
      [before, now] = [now, performance.now()];
    }
    if (this.#socket) loadEngine().us_listen_socket_close(this.#socket);
    this.#socket = undefined;
  }

  /** Stops accepting and finishes what is in flight. Each response now asks its client to close the connection. */
  async drain({ graceMs, idleMs }: DrainOptions): Promise<void> {
    const traffic = this.#traffic;
    const deadline = performance.now() + graceMs;
    await this.stopAccepting();
    traffic.isDraining = true;
    let idleSince = performance.now();
    while (this.#connections > 0 && performance.now() < Math.min(deadline, idleSince + idleMs)) {
      const responsesBefore = traffic.lateResponses;
      await sleep(DRAIN_POLL_MS);
      if (traffic.pending > 0 || traffic.lateResponses > responsesBefore) idleSince = performance.now();
    }
    if (traffic.pending > 0 && graceMs > 0) log.warn(`The grace period is over; requests cut off: ${traffic.pending}`);
    this.#app.close();
  }
}
