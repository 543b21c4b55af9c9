/** The part of uWebSockets.js that Turnpike uses. Its own declarations are left out of our public types. */

type Data = string | Uint8Array | ArrayBufferLike;

/** Valid only during the callback that received it. */
export interface NativeRequest {
  getUrl(): string;
  getQuery(): string | undefined;
  getCaseSensitiveMethod(): string;
  getHeader(lowerCaseName: Data): string;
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
  cork(write: () => void): void;
  close(): void;
  pause(): void;
  resume(): void;
  onAborted(listener: () => void): void;
  onWritable(listener: () => boolean): void;
  /** The chunk is valid only during the call. */
  onData(listener: (chunk: ArrayBuffer, isLast: boolean) => void): void;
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
  filter(onConnection: (res: NativeResponse, change: number) => void): void;
  listen(host: string, port: number, done: (socket: ListenSocket | false) => void): void;
  addServerName(hostname: string, options: NativeTlsOptions): void;
  domain(hostname: string): void;
  close(): void;
}

export interface Engine {
  App(): NativeApp;
  SSLApp(options: NativeTlsOptions): NativeApp;
  us_listen_socket_close(socket: ListenSocket): void;
  us_socket_local_port(socket: ListenSocket): number;
  _cfg(setting: string): void;
}

/** The engine gathers a socket's writes in a buffer of this size, and sends larger ones directly. */
export const CORK_BYTES = 16 * 1024;
