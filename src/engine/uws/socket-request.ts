import { type Client, expired, type RequestSource } from '../../http/exchange.js';
import { HeaderList, type HttpHeaders, SINGLE_VALUED } from '../../http/headers.js';
import { formatAddress } from './address.js';
import { type Framing, framingOf } from './framing.js';
import type { NativeRequest } from './native.js';
import type { SocketResponse } from './socket-response.js';

/** Asked of every request. The engine takes bytes as they are, and a string costs it 18 ns more. */
const CONTENT_LENGTH = new TextEncoder().encode('content-length').buffer;
const TRANSFER_ENCODING = new TextEncoder().encode('transfer-encoding').buffer;

/** Answers from the engine where it can. Copying a browser's headers up front costs 13% more CPU; with the address, 60%. */
class LazyHeaders implements HttpHeaders {
  readonly #request: SocketRequest;

  constructor(request: SocketRequest) {
    this.#request = request;
  }

  get(name: string): string | null {
    const key = name.toLowerCase();
    const first = this.#request.firstHeader(key);
    if (first === '') return null;
    return SINGLE_VALUED.has(key) ? first : this.#request.headerList.get(key);
  }

  getAll(name: string): string[] {
    return this.#request.headerList.getAll(name);
  }

  has(name: string): boolean {
    return this.#request.firstHeader(name.toLowerCase()) !== '';
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    return this.#request.headerList[Symbol.iterator]();
  }
}

/** The reading half of an exchange over a socket: lazy during the engine's callback, a snapshot after it. */
export class SocketRequest implements RequestSource {
  readonly #response: SocketResponse;
  readonly #isEncrypted: boolean;
  #req: NativeRequest | undefined;
  #query: string | undefined;
  #headerList: HeaderList | undefined;
  #address: ArrayBuffer | undefined;
  #hasEmptyFraming = false;

  constructor(response: SocketResponse, req: NativeRequest, isEncrypted: boolean) {
    this.#response = response;
    this.#req = req;
    this.#isEncrypted = isEncrypted;
  }

  get rawQuery(): string {
    this.#query ??= this.#live().getQuery() ?? '';
    return this.#query;
  }

  get peer(): Client {
    return { address: formatAddress(this.#readAddress()), secure: this.#isEncrypted };
  }

  get headers(): HttpHeaders {
    return this.#headerList ?? new LazyHeaders(this);
  }

  get headerList(): HeaderList {
    this.#headerList ??= this.#copyHeaders();
    return this.#headerList;
  }

  firstHeader(lowerCaseName: string): string {
    return this.#headerList?.first(lowerCaseName) ?? this.#live().getHeader(lowerCaseName);
  }

  readFraming(method: string): Framing {
    const req = this.#live();
    const isRead = method === 'GET' || method === 'HEAD';
    if (isRead && req.getHeader(CONTENT_LENGTH) === '' && req.getHeader(TRANSFER_ENCODING) === '') return 0;
    return framingOf(this.headerList, this.#hasEmptyFraming);
  }

  /** Copies what the engine is about to take away. */
  snapshot(): void {
    this.#query = this.rawQuery;
    this.#headerList = this.headerList;
    this.#readAddress();
  }

  /** The engine's callback is returning. */
  expire(): void {
    this.#req = undefined;
  }

  #live(): NativeRequest {
    if (this.#req !== undefined) return this.#req;
    throw expired();
  }

  #readAddress(): ArrayBuffer {
    if (this.#address === undefined) {
      this.#live();
      this.#address = this.#response.remoteAddress();
    }
    return this.#address;
  }

  #copyHeaders(): HeaderList {
    const fields: string[] = [];
    this.#live().forEach((name, value) => {
      // `getHeader` cannot tell an empty header from a missing one, so the copy does not either.
      if (value !== '') fields.push(name, value);
      else if (name === 'content-length' || name === 'transfer-encoding') this.#hasEmptyFraming = true;
    });
    return new HeaderList(fields);
  }
}
