/** The part of uWebSockets.js that Turnpike uses. Its own declarations are left out of our public types. */

type Data = string | Uint8Array | ArrayBufferLike;

/** Valid only during the callback that received it. */
export interface NativeRequest {
  getUrl(): string;
  getQuery(): string | undefined;
  getCaseSensitiveMethod(): string;
  getHeader(lowerCaseName: Data): string;
  /** Passes the request on to the next route that matches. */
  setYield(yields: boolean): void;
  forEach(visit: (lowerCaseName: string, value: string) => void): void;
}

/** Valid until it is ended, closed or aborted; after that every method throws. */
export interface NativeResponse {
  writeStatus(status: Data): void;
  writeHeader(name: Data, value: Data): void;
  write(chunk: Data): boolean;
  end(body?: Data, closeConnection?: boolean): void;
  endWithoutBody(reportedLength?: number, closeConnection?: boolean): void;
  tryEnd(chunk: Data, totalSize?: number): [isAccepted: boolean, isDone: boolean];
  getWriteOffset(): number;
  getRemoteAddress(): ArrayBuffer;
  upgrade(userData: object, key: string, protocol: string, extensions: string, context: SocketContext): void;
  cork(write: () => void): void;
  close(): void;
  pause(): void;
  resume(): void;
  onAborted(listener: () => void): void;
  onWritable(listener: () => boolean): void;
  /** The chunk is valid only during the call. */
  onData(listener: (chunk: ArrayBuffer, isLast: boolean) => void): void;
}

/** Stands for the settings of one `ws` route. The engine hands it out only during a handshake. */
export type SocketContext = object;

/** Every method throws once the socket has closed, and inside `close`. The user data is copied onto it. */
export interface NativeSocket {
  /** Gives 1 if it was sent, and 0 if it joined the backlog. */
  send(message: Data, isBinary: boolean, compress: boolean): number;
  getBufferedAmount(): number;
  end(code: number, reason: Data): void;
  subscribe(topic: Data): void;
  unsubscribe(topic: Data): void;
  cork(write: () => void): void;
}

export interface SocketBehaviour<Socket> {
  maxPayloadLength: number;
  idleTimeout: number;
  sendPingsAutomatically: boolean;
  maxBackpressure: number;
  compression: number;
  upgrade(res: NativeResponse, req: NativeRequest, context: SocketContext): void;
  open(socket: Socket): void;
  /** The bytes are valid only during the call. */
  message(socket: Socket, bytes: ArrayBuffer, isBinary: boolean): void;
  ping(socket: Socket): void;
  drain(socket: Socket): void;
  close(socket: Socket, code: number, reason: ArrayBuffer): void;
}

export type NativeHandler = (res: NativeResponse, req: NativeRequest) => void;
export type ListenSocket = object;

export interface NativeTlsOptions {
  cert_file_name: string;
  key_file_name: string;
  passphrase?: string;
  ssl_ciphers?: string;
}

export interface NativeApp {
  get(pattern: string, handler: NativeHandler): void;
  any(pattern: string, handler: NativeHandler): void;
  ws<Socket>(pattern: string, behaviour: SocketBehaviour<Socket>): void;
  publish(topic: Data, message: Data, isBinary: boolean, compress: boolean): void;
  filter(onConnection: (res: NativeResponse, change: number) => void): void;
  listen(host: string, port: number, done: (socket: ListenSocket | false) => void): void;
  addServerName(hostname: string, options: NativeTlsOptions): void;
  domain(hostname: string): void;
  close(): void;
}

export interface Engine {
  readonly SHARED_COMPRESSOR: number;
  readonly SHARED_DECOMPRESSOR: number;
  App(): NativeApp;
  SSLApp(options: NativeTlsOptions): NativeApp;
  us_listen_socket_close(socket: ListenSocket): void;
  us_socket_local_port(socket: ListenSocket): number;
  _cfg(setting: string): void;
}

/** The engine gathers a socket's writes in a buffer of this size, and sends larger ones directly. */
export const CORK_BYTES = 16 * 1024;
/** Even the smallest socket takes this much without blocking. */
export const SURE_WRITE_BYTES = 4096;
/** The engine's idle timeout is a constant 10 s, which it counts in ticks of 4 s. */
export const IDLE_TIMEOUT_MS = 12_000;
