import { POLICY_VIOLATION } from '../../http/websocket/close-codes.js';
import type { SocketSettings, Upgrade } from '../../http/websocket/upgrade.js';
import type { Traffic } from '../traffic.js';
import type { FloodGuard } from './flood-guard.js';
import { loadEngine } from './load.js';
import type { NativeApp, NativeSocket, SocketBehaviour, SocketContext } from './native.js';
import { UwsWire } from './wire.js';

type Socket = NativeSocket & { wire: UwsWire };

const MAX_PUT_OFF_BYTES = 64 * 1024 * 1024;
const PUT_OFF_OVERHEAD_BYTES = 128;

/**
 * The engine keeps WebSocket settings by route, but routing is Turnpike's. So each set of settings gets a route that
 * matches every handshake, notes its context, and passes the request on. The last to get it is the ordinary GET route.
 */
export class Sockets {
  /** The request that is about to reach the GET route has a `Sec-WebSocket-Key`. */
  isHandshake = false;
  readonly #traffic: Traffic;
  readonly #floods: FloodGuard;
  readonly #contexts = new Map<SocketSettings, SocketContext>();
  /** The socket that is being opened, until `adopt` takes it. */
  readonly #opening: Socket[] = [];
  #routeCount = 0;
  #putOff: { readonly wire: UwsWire; readonly tell: () => void }[] = [];
  #putOffBytes = 0;

  constructor(traffic: Traffic, floods: FloodGuard) {
    this.#traffic = traffic;
    this.#floods = floods;
  }

  contextOf(settings: SocketSettings): SocketContext | undefined {
    return this.#contexts.get(settings);
  }

  addRoute(app: NativeApp, settings: SocketSettings): void {
    // Whatever follows the star, the pattern matches every path. An equal pattern would replace the earlier one.
    app.ws(`/*${++this.#routeCount}`, this.#behaviour(settings));
  }

  /** Takes over the socket that an upgrade has just made, and runs the application's `open`. */
  adopt(upgrade: Upgrade): void {
    // The engine never reports the end of a connection that has been upgraded.
    this.#traffic.connections--;
    const socket = this.#opening.pop();
    if (socket === undefined) return;
    const wire = new UwsWire(socket, upgrade.settings, this.#traffic);
    socket.wire = wire;
    wire.cork(() => {
      wire.listener = upgrade.open(wire);
    });
  }

  #behaviour(settings: SocketSettings): SocketBehaviour<Socket> {
    const { SHARED_COMPRESSOR, SHARED_DECOMPRESSOR } = loadEngine();
    return {
      maxPayloadLength: settings.maxMessageBytes,
      idleTimeout: Math.ceil(settings.idleTimeoutMs / 1000),
      sendPingsAutomatically: settings.idleTimeoutMs > 0,
      // Above a limit of its own the engine drops messages, and the close frame with them. The limit is applied outside.
      maxBackpressure: 0,
      // A compressor for each socket would take 79 KB.
      compression: settings.compress ? SHARED_COMPRESSOR | SHARED_DECOMPRESSOR : 0,
      upgrade: (_, req, context) => {
        this.#contexts.set(settings, context);
        this.isHandshake = true;
        req.setYield(true);
      },
      // This is a built-in, for the reason given in `SocketResponse.upgrade`.
      open: this.#opening.push.bind(this.#opening),
      message: ({ wire }, bytes, isBinary) =>
        this.#onMessage(wire, isBinary ? Buffer.from(new Uint8Array(bytes)) : Buffer.from(bytes).toString()),
      ping: ({ wire }) => {
        if (this.#floods.isHoldingLoop()) wire.close(POLICY_VIOLATION, 'Pings came faster than they could be answered');
        else wire.listener?.onPing();
      },
      // If a large message is sent from inside this callback and does not fit, the engine never sends the rest.
      drain: ({ wire }) => void setImmediate(() => wire.listener?.onDrain()),
      close: ({ wire }, code, bytes) => {
        if (wire === undefined) return void this.#opening.pop();
        const reason = Buffer.from(bytes).toString();
        wire.onClosed();
        if (this.#putOff.length > 0) this.#tellLater(wire, 0, () => wire.report(code, reason));
        else wire.report(code, reason);
      },
    };
  }

  #onMessage(wire: UwsWire, message: string | Buffer): void {
    // A handler may write to any socket. During a read, such a write destroys the input that TLS has yet to decrypt.
    if (this.#traffic.isEncrypted) this.#tellLater(wire, message.length, () => wire.listener?.onMessage(message));
    else wire.listener?.onMessage(message);
  }

  #tellLater(wire: UwsWire, bytes: number, tell: () => void): void {
    if (this.#putOff.push({ wire, tell }) === 1) setImmediate(() => this.#tellAll());
    this.#putOffBytes += bytes + PUT_OFF_OVERHEAD_BYTES;
    // Only a sender that never lets the read end gets this far, and the connection at risk is its own.
    if (this.#putOffBytes > MAX_PUT_OFF_BYTES) this.#tellAll();
  }

  #tellAll(): void {
    const putOff = this.#putOff;
    this.#putOff = [];
    this.#putOffBytes = 0;
    for (const { wire, tell } of putOff) wire.cork(tell);
  }
}
