import { type Client, Exchange } from './exchange.js';
import { HeaderList } from './headers.js';
import { RequestBody } from './request-body.js';

/** A request as plain data, which can also cross to a thread. */
export interface RequestData {
  readonly method: string;
  readonly url: string;
  readonly fields: readonly string[];
  readonly peer: Client;
  readonly body: Uint8Array;
}

/** An exchange with no socket. */
export class MemoryExchange extends Exchange {
  readonly rawQuery: string;
  readonly peer: Client;
  readonly headers: HeaderList;

  constructor({ method, url, fields, peer, body }: RequestData) {
    const queryAt = url.includes('?') ? url.indexOf('?') : url.length;
    super(method, url.slice(0, queryAt));
    this.rawQuery = url.slice(queryAt + 1);
    this.peer = peer;
    this.headers = new HeaderList(fields);
    this.body = RequestBody.of(Buffer.from(body.buffer, body.byteOffset, body.length));
  }

  get headerList(): HeaderList {
    return this.headers;
  }

  firstHeader(lowerCaseName: string): string {
    return this.headers.getAll(lowerCaseName)[0] ?? '';
  }
}
