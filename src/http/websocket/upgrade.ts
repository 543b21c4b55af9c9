// What an engine and a handler know of each other's part in a WebSocket.

/** An engine is set up once for each of these that a server has. */
export interface SocketSettings {
  readonly maxMessageBytes: number;
  /** It is 0 for never. */
  readonly idleTimeoutMs: number;
  readonly compress: boolean;
}

/** The settings of handlers that take WebSockets under any route, as `proxy` does. Every server adds them to its own. */
export const sharedSocketSettings = new Set<SocketSettings>();

/** A WebSocket as an engine offers it. Once it has closed, its methods do nothing. */
export interface Wire {
  readonly bufferedBytes: number;
  /** Tells whether the socket is known to have no backlog. */
  send(message: string | Uint8Array): boolean;
  close(code: number, reason: string): void;
  subscribe(topic: string): void;
  unsubscribe(topic: string): void;
  /** Stops or resumes reading from the client. uWebSockets.js cannot. */
  setFlow?(flows: boolean): void;
}

/** None of these throws. */
export interface WireListener {
  onMessage(message: string | Buffer): void;
  /** The engine has answered a ping. */
  onPing(): void;
  /** The backlog has shrunk. */
  onDrain(): void;
  /** Only the first call counts. */
  onClose(code: number, reason: string): void;
}

/** A handshake that a handler has accepted. It takes effect if the response is still a 101 after the filters. */
export interface Upgrade {
  readonly settings: SocketSettings;
  readonly key: string;
  /** The chosen subprotocol, or an empty string. */
  readonly protocol: string;
  readonly extensions: string;
  open(wire: Wire): WireListener;
}

export const SWITCHING_PROTOCOLS = 101;
/** A shorter message gains too little from compression. */
export const MIN_COMPRESSED_LENGTH = 256;
