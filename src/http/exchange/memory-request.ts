import type { X509Certificate } from 'node:crypto';
import { RequestBody } from '../body/request-body.js';
import { HeaderList } from '../headers/headers.js';
import { Exchange, expired, type RequestSource } from './exchange.js';
import type { Client, ServerContext } from './server-context.js';

/** A request as plain data, which can also cross to a thread. */
export interface RequestData {
  readonly method: string;
  readonly url: string;
  readonly fields: readonly string[];
  readonly peer: Client;
  readonly certificate?: X509Certificate | undefined;
  readonly body: Uint8Array;
}

/** A request with no socket. */
export class MemoryRequest implements RequestSource {
  readonly exchange: Exchange;
  readonly body: RequestBody;
  readonly isHandshake = false;
  readonly certificate: X509Certificate | undefined;
  /** The request expires as it would over a socket, so that a test shows a read that would fail in production. */
  isExpired = false;
  readonly #live: { readonly rawQuery: string; readonly peer: Client; readonly headers: HeaderList };

  constructor({ method, url, fields, peer, certificate, body }: RequestData, server: ServerContext) {
    this.certificate = certificate;
    const queryAt = url.includes('?') ? url.indexOf('?') : url.length;
    this.exchange = new Exchange(method, url.slice(0, queryAt), this, server);
    this.#live = { rawQuery: url.slice(queryAt + 1), peer, headers: new HeaderList(fields) };
    this.body = RequestBody.of(Buffer.from(body.buffer, body.byteOffset, body.length));
  }

  get rawQuery(): string {
    return this.#unlessExpired(this.#live.rawQuery);
  }

  get peer(): Client {
    return this.#unlessExpired(this.#live.peer);
  }

  get headers(): HeaderList {
    return this.#unlessExpired(this.#live.headers);
  }

  get headerList(): HeaderList {
    return this.headers;
  }

  #unlessExpired<T>(value: T): T {
    if (this.isExpired) throw expired();
    return value;
  }

  firstHeader(lowerCaseName: string): string {
    return this.headers.first(lowerCaseName);
  }
}
