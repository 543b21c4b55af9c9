import type { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { detached } from '../../base/text.js';
import type { RequestBody } from '../../http/body/request-body.js';
import { expired, type RequestSource } from '../../http/exchange/exchange.js';
import type { Client } from '../../http/exchange/server-context.js';
import { HeaderList, type HttpHeaders, headerText, SINGLE_VALUED } from '../../http/headers/headers.js';

/** Who is at the other end of a connection. It is read once, at the start, since a closed socket no longer says. */
export interface Peer {
  readonly client: Client;
  readonly certificate: X509Certificate | undefined;
}

export function peerOf(socket: Socket | TLSSocket): Peer {
  const address = (socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)|%.*/, '');
  const secure = 'encrypted' in socket;
  return { client: { address, secure }, certificate: secure ? socket.getPeerX509Certificate() : undefined };
}

/** A request's head in either version of HTTP. Header values have one character for each byte. */
export interface RequestHead {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly protocol: string;
  /** From an absolute target, or HTTP/2's `:authority`. It takes the place of the `Host` header. */
  readonly authority: string | undefined;
  readonly fieldCount: number;
  /** In lower case. */
  nameAt(index: number): string;
  valueAt(index: number): string;
  /** The next line with this name, or -1. */
  indexOf(lowerCaseName: string, from: number): number;
}

/** Looks a header up in the head when it is asked for, so that a request pays only for those that are read. */
class HeadHeaders implements HttpHeaders {
  readonly #head: RequestHead;
  #list: HeaderList | undefined;

  constructor(head: RequestHead) {
    this.#head = head;
  }

  get list(): HeaderList {
    this.#list ??= listOf(this.#head);
    return this.#list;
  }

  get(name: string): string | null {
    return joinedValue(this.#head, name.toLowerCase(), headerText) || null;
  }

  getAll(name: string): string[] {
    return this.list.getAll(name);
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    return this.list[Symbol.iterator]();
  }
}

/** An empty line counts as absent. Of a single-valued header only the first line counts, even if it is empty. */
function joinedValue(head: RequestHead, name: string, decode?: (raw: string) => string): string {
  if (head.authority !== undefined && name === 'host') return head.authority;
  let joined = '';
  for (let index = head.indexOf(name, 0); index !== -1; index = head.indexOf(name, index + 1)) {
    const raw = detached(head.valueAt(index));
    const value = decode ? decode(raw) : raw;
    if (SINGLE_VALUED.has(name)) return value;
    if (value !== '') joined = joined === '' ? value : `${joined}${name === 'cookie' ? ';' : ','} ${value}`;
  }
  return joined;
}

function listOf(head: RequestHead): HeaderList {
  const fields = head.authority === undefined ? [] : ['host', head.authority];
  const skipped = head.authority === undefined ? [] : ['host'];
  for (let index = 0; index < head.fieldCount; index++) {
    const name = head.nameAt(index);
    const value = head.valueAt(index);
    if (name.startsWith(':') || skipped.includes(name)) continue;
    if (value !== '') fields.push(name, headerText(detached(value)));
    else if (SINGLE_VALUED.has(name) && !fields.includes(name)) skipped.push(name);
  }
  return new HeaderList(fields);
}

/** The reading half of an exchange. */
export class NodeRequest implements RequestSource {
  body: RequestBody | undefined;
  isHandshake = false;
  /** The request expires as on the other engine, so that a program that works here works there. */
  isExpired = false;
  readonly #head: RequestHead;
  readonly #peer: Peer;
  #headers: HeadHeaders | undefined;

  constructor(head: RequestHead, peer: Peer) {
    this.#head = head;
    this.#peer = peer;
  }

  get protocol(): string {
    return this.#head.protocol;
  }

  get certificate(): X509Certificate | undefined {
    return this.#peer.certificate;
  }

  get rawQuery(): string {
    if (this.isExpired) throw expired();
    return this.#head.query;
  }

  get peer(): Client {
    if (this.isExpired) throw expired();
    return this.#peer.client;
  }

  get headers(): HeadHeaders {
    if (this.isExpired) throw expired();
    this.#headers ??= new HeadHeaders(this.#head);
    return this.#headers;
  }

  get headerList(): HeaderList {
    return this.headers.list;
  }

  /** Unlike uWebSockets.js, this joins repeated lines, except those in `SINGLE_VALUED`. */
  firstHeader(lowerCaseName: string): string {
    return joinedValue(this.#head, lowerCaseName);
  }
}
