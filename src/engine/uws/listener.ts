import { setImmediate as nextTurn } from 'node:timers/promises';
import { hostAndPort } from '../../base/addresses.js';
import { TurnpikeError } from '../../base/errors.js';
import { MIN_COMPRESSED_LENGTH, type SocketSettings } from '../../http/websocket/upgrade.js';
import type { DrainOptions, EngineFacts, Listener, ListenerOptions, Service } from '../contract.js';
import { type Address, addressOf } from '../port.js';
import { type CheckedCertificate, checkTls, type TlsOptions } from '../tls.js';
import { Traffic } from '../traffic.js';
import { UwsChannel } from './channel.js';
import { FloodGuard } from './flood-guard.js';
import { describeEngine, forEngine, loadEngine } from './load.js';
import {
  IDLE_TIMEOUT_MS,
  type ListenSocket,
  type NativeApp,
  type NativeResponse,
  type NativeTlsOptions,
} from './native.js';
import { Sockets } from './sockets.js';

const QUIET_TURN_MS = 0.05;
const QUIET_SEARCH_MS = 250;

function nativeOptions({ cert, key, passphrase, ciphers }: CheckedCertificate): NativeTlsOptions {
  return { cert_file_name: cert, key_file_name: key, passphrase, ssl_ciphers: ciphers };
}

function createSecureApp(certificate: CheckedCertificate): NativeApp {
  const engine = loadEngine();
  try {
    return engine.SSLApp(nativeOptions(certificate));
  } catch (cause) {
    const { cert, key, ciphers } = certificate;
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
    app.addServerName(name, nativeOptions(certificate));
    // Each name gets an empty router of its own.
    app.domain(name);
    route(app);
  }
  return app;
}

let hasSavedPolling = false;

/**
 * `resume` restores what the last `pause` of any socket saved. A socket that is first paused with a backlog would
 * later find nothing saved and never be read again, so a fresh connection saves the usual state once.
 */
function saveUsualPolling(res: NativeResponse): void {
  hasSavedPolling = true;
  res.pause();
  res.resume();
}

export class UwsListener implements Listener {
  readonly address: Address;
  readonly #app: NativeApp;
  readonly #traffic: Traffic;
  readonly #sockets: Sockets;
  readonly #hostNames: readonly string[];
  #isClosed = false;
  #socket: ListenSocket | undefined;

  constructor(service: Service, { host, port, tls }: ListenerOptions) {
    const traffic = new Traffic(service, tls !== undefined);
    const floods = new FloodGuard(traffic);
    const sockets = new Sockets(traffic, floods);
    this.#traffic = traffic;
    this.#sockets = sockets;
    this.#hostNames = Object.keys(tls?.hosts ?? {}).map((name) => name.toLowerCase());
    this.#app = createApp(tls, (app) => {
      // GET has a route of its own, which saves asking the engine for the method.
      app.get('/*', (res, req) => {
        const { isHandshake } = sockets;
        sockets.isHandshake = false;
        new UwsChannel(res, req, 'GET', traffic, floods).begin(isHandshake ? sockets : undefined);
      });
      app.any('/*', (res, req) => new UwsChannel(res, req, req.getCaseSensitiveMethod(), traffic, floods).begin());
      for (const settings of service.socketSettings) sockets.addRoute(app, settings);
    });
    const countConnection = (res: NativeResponse, change: number): void => {
      traffic.connections += change;
      if (change > 0 && !hasSavedPolling) saveUsualPolling(res);
    };
    this.#app.filter(countConnection);
    this.#app.listen(host, port, (socket) => {
      this.#socket = socket || undefined;
    });
    if (this.#socket === undefined) {
      throw new TurnpikeError(
        'TURNPIKE_LISTEN_FAILED',
        `Cannot listen on ${hostAndPort(host, port)}: is the port in use, or the address not this machine's?`,
      );
    }
    this.address = addressOf(host, loadEngine().us_socket_local_port(this.#socket), traffic.isEncrypted);
  }

  get engine(): EngineFacts {
    return { id: 'uws', name: describeEngine(), idleTimeoutMs: IDLE_TIMEOUT_MS };
  }

  addSocketSettings(settings: SocketSettings): void {
    // The caller may be a handler, and the engine's router must not change while it is routing.
    setImmediate(() => {
      // Each host name has a router of its own. A name that has none selects the main one.
      for (const name of this.#isClosed ? [] : [...this.#hostNames, '']) {
        if (this.#hostNames.length > 0) this.#app.domain(name);
        this.#sockets.addRoute(this.#app, settings);
      }
    });
  }

  /** The engine ends the process at a publish before its first `ws` route. There is one, since a socket has subscribed. */
  publish(topic: string, message: string | Uint8Array): void {
    const compress = message.length >= MIN_COMPRESSED_LENGTH;
    this.#app.publish(forEngine(topic), forEngine(message), typeof message !== 'string', compress);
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

  async drain(options: DrainOptions, liveEnded: () => Promise<void>): Promise<void> {
    await this.stopAccepting();
    await this.#traffic.drain(options, liveEnded);
    this.#isClosed = true;
    this.#app.close();
  }
}
