import type { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { detached } from '../../base/text.js';
import type { RequestBody } from '../../http/body/request-body.js';
import { Exchange, expired, type RequestSource } from '../../http/exchange/exchange.js';
import type { Client, ServerContext } from '../../http/exchange/server-context.js';
import { HeaderList, headerText, SINGLE_VALUED } from '../../http/headers/headers.js';

/** Who is at the other end of a connection. It is read at the start, since a closed socket no longer says. */
export interface Peer {
  readonly context: ServerContext;
  readonly client: Client;
  readonly certificate: X509Certificate | undefined;
}

export function peerOf(socket: Socket | TLSSocket, context: ServerContext): Peer {
  const address = (socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)|%.*/, '');
  const secure = 'encrypted' in socket;
  return { context, client: { address, secure }, certificate: secure ? socket.getPeerX509Certificate() : undefined };
}

/** @param host Replaces the `Host` header. */
function listOf(rawHeaders: readonly string[], host: string | undefined): HeaderList {
  const fields = host === undefined ? [] : ['host', host];
  // Only the first line of a single-valued header counts, even if it is empty.
  const skipped = host === undefined ? [] : ['host'];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = (rawHeaders[index] as string).toLowerCase();
    const value = rawHeaders[index + 1] as string;
    if (name.startsWith(':') || skipped.includes(name)) continue;
    if (value !== '') fields.push(name, headerText(value));
    else if (SINGLE_VALUED.has(name) && !fields.includes(name)) skipped.push(name);
  }
  return new HeaderList(fields);
}

export interface RequestHead {
  readonly method: string;
  readonly target: string;
  readonly protocol: string;
  /** From an absolute target, or HTTP/2's `:authority`. */
  readonly host: string | undefined;
  readonly rawHeaders: readonly string[];
  /** The same by lower-case name. Node has built this already, and it tells at once that a header is absent. */
  readonly byName: Readonly<Record<string, unknown>>;
}

/** The reading half of an exchange. */
export class NodeRequest implements RequestSource {
  readonly exchange: Exchange;
  body: RequestBody | undefined;
  isHandshake = false;
  /** The request expires as on the other engine, so that a program that works here works there. */
  isExpired = false;
  readonly #head: RequestHead;
  readonly #peer: Peer;
  readonly #query: string;
  #headers: HeaderList | undefined;

  constructor(head: RequestHead, peer: Peer) {
    const target = headerText(head.target);
    const queryAt = target.indexOf('?');
    this.#head = head;
    this.#peer = peer;
    this.#query = queryAt === -1 ? '' : target.slice(queryAt + 1);
    this.exchange = new Exchange(
      head.method,
      queryAt === -1 ? target : detached(target.slice(0, queryAt)),
      this,
      peer.context,
    );
  }

  get protocol(): string {
    return this.#head.protocol;
  }

  get certificate(): X509Certificate | undefined {
    return this.#peer.certificate;
  }

  get rawQuery(): string {
    this.#refuseIfExpired();
    return this.#query;
  }

  get peer(): Client {
    this.#refuseIfExpired();
    return this.#peer.client;
  }

  get headers(): HeaderList {
    return this.headerList;
  }

  get headerList(): HeaderList {
    this.#refuseIfExpired();
    this.#headers ??= listOf(this.#head.rawHeaders, this.#head.host);
    return this.#headers;
  }

  /** Node has joined repeated lines already, which serves every caller as well as the first line would. */
  firstHeader(lowerCaseName: string): string {
    const joined = this.#head.byName[lowerCaseName];
    if (lowerCaseName === 'host') return this.headerList.first(lowerCaseName);
    return Array.isArray(joined) ? joined[0] : ((joined as string | undefined) ?? '');
  }

  #refuseIfExpired(): void {
    if (this.isExpired) throw expired();
  }
}
