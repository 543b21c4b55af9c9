import type { RequestBody } from '../../http/body/request-body.js';
import { expired, type RequestSource } from '../../http/exchange/exchange.js';
import type { Client } from '../../http/exchange/server-context.js';
import { HeaderList, type HttpHeaders, headerText, SINGLE_VALUED, TOKEN } from '../../http/headers/headers.js';
import { formatAddress } from './address.js';
import type { Framing } from './framing.js';
import { framingOf } from './framing.js';
import type { NativeRequest } from './native.js';
import type { SocketResponse } from './socket-response.js';
import type { Parts } from './source-scanner.js';
import { ADDRESS, HEADERS, QUERY } from './source-scanner.js';

/** Every request is asked for these. The engine takes bytes as they are, and a string costs it 18 ns more. */
const CONTENT_LENGTH = new TextEncoder().encode('content-length').buffer;
const TRANSFER_ENCODING = new TextEncoder().encode('transfer-encoding').buffer;

/** Asks the engine for one header where that is enough, since copying all of a browser's takes 2 to 4 µs. */
class LazyHeaders implements HttpHeaders {
  readonly #request: SocketRequest;

  constructor(request: SocketRequest) {
    this.#request = request;
  }

  get(name: string): string | null {
    const key = name.toLowerCase();
    if (SINGLE_VALUED.has(key)) return this.#request.singleHeader(key) || null;
    return this.#request.firstHeader(key) === '' ? null : this.#request.headerList.get(key);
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

/** The reading half of an exchange. It asks the engine during the engine's callback, and reads a copy after it. */
export class SocketRequest implements RequestSource {
  body: RequestBody | undefined;
  isHandshake = false;
  #response: SocketResponse | undefined;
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

  singleHeader(lowerCaseName: string): string {
    return this.#headerList?.first(lowerCaseName) ?? headerText(this.firstHeader(lowerCaseName));
  }

  readFraming(method: string): Framing {
    const req = this.#live();
    const isRead = method === 'GET' || method === 'HEAD';
    if (isRead && req.getHeader(CONTENT_LENGTH) === '' && req.getHeader(TRANSFER_ENCODING) === '') return 0;
    if (!TOKEN.test(method)) return 'invalid';
    return framingOf(this.headerList, this.#hasEmptyFraming);
  }

  /** Copies these parts, which the engine is about to take away. */
  keep(parts: Parts): void {
    if (parts === 0) return;
    if (parts & QUERY) this.#query = this.rawQuery;
    if (parts & ADDRESS) this.#readAddress();
    if (parts & HEADERS) this.#headerList = this.headerList;
  }

  /** The engine's callback is returning. A WebSocket keeps its request, which should not keep the response too. */
  expire(): void {
    this.#response = undefined;
    this.#req = undefined;
  }

  #live(): NativeRequest {
    if (this.#req !== undefined) return this.#req;
    throw expired();
  }

  #readAddress(): ArrayBuffer {
    this.#address ??= this.#response?.remoteAddress();
    if (this.#address === undefined) throw expired();
    return this.#address;
  }

  /** `forEach` decodes as UTF-8, and `getHeader` as Latin-1. `getHeader` cannot tell an empty header from none. */
  #copyHeaders(): HeaderList {
    const req = this.#live();
    const fields: string[] = [];
    let emptyNames: string[] | undefined;
    req.forEach((name, value) => {
      if (value === '') emptyNames = [...(emptyNames ?? []), name];
      else
        fields.push(name, value.includes('\ufffd') && !fields.includes(name) ? headerText(req.getHeader(name)) : value);
    });
    if (emptyNames === undefined) return new HeaderList(fields);
    this.#hasEmptyFraming = emptyNames.includes('content-length') || emptyNames.includes('transfer-encoding');
    // Only the first line of a single-valued header counts, even if it is empty.
    const absent = emptyNames.filter((name) => SINGLE_VALUED.has(name) && req.getHeader(name) === '');
    return new HeaderList(fields).with(Object.fromEntries(absent.map((name) => [name, null])));
  }
}
