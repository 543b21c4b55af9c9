/** An open WebSocket. Once it has closed, its methods do nothing. */
export interface Socket {
  /** The subprotocol that was agreed, or an empty string. */
  readonly protocol: string;
  /** What has been sent, and that the client has yet to take. */
  readonly bufferedBytes: number;
  /** Sends a string as text, and bytes as binary. After `false`, wait for `drain` before sending more. */
  send(message: string | Uint8Array): boolean;
  /** The code is 1000 by default. A reason is cut to 123 bytes. */
  close(code?: number, reason?: string): void;
  /** From now on, the socket is sent whatever is published on the topic. */
  subscribe(topic: string): void;
  unsubscribe(topic: string): void;
}

/** What a `websocket` route gives in order to accept. A throw from any of these closes that socket with 1011. */
export interface SocketHandlers {
  /** If it returns a promise, messages wait for it. */
  open?(socket: Socket): unknown;
  /** Text comes as a string. If it returns a promise, the next message waits for it. */
  message?(socket: Socket, message: string | Buffer): unknown;
  /** After `send` had given `false`, the backlog is gone, or else the socket has closed and `req.signal` says so. */
  drain?(socket: Socket): unknown;
  /** It is called once, after the last message. */
  close?(socket: Socket, code: number, reason: string): unknown;
}

/** The options that a `websocket` route has beyond those of any route. */
export interface SocketOptions {
  /** The subprotocols that it speaks, best first. A client that offers none of them gets none. */
  protocols?: readonly string[];
  /** Offers per-message compression. Off by default. */
  compress?: boolean;
  /** A larger message from the client closes the socket. 1 MiB by default. */
  maxMessageBytes?: number;
  /** A client that falls further behind is closed with 1013. 8 MiB by default. */
  maxBacklogBytes?: number;
  /** A client that answers no ping for this long is cut off. It is 8,000 to 960,000, or 0 for never; 120,000 by default. */
  idleTimeoutMs?: number;
}

/** An item of an event stream. A string is the same as `{ data }`, and so are bytes, which are read as UTF-8. */
export type ServerEvent =
  | string
  | Uint8Array
  | {
      readonly data?: string;
      /** The name under which the browser dispatches it; `message` by default. */
      readonly event?: string;
      /** A browser that reconnects sends the last one as `Last-Event-ID`. */
      readonly id?: string | number;
      /** How many milliseconds a browser waits before it reconnects. */
      readonly retry?: number;
    };
