import { lazyRequire } from '../../../base/require.js';
import { detached } from '../../../base/text.js';
import { saysClose } from '../../../http/headers/hop-by-hop.js';
import {
  ABSOLUTE_TARGET,
  CONTENT_LENGTH,
  HEAD,
  HOST,
  MalformedMessage,
  valueBetween,
} from '../../../http/http1/syntax.js';
import type { RequestHead } from '../request.js';

/** As many as uWebSockets.js takes. */
const MAX_FIELDS = 98;
const [SPACE, COLON, UPPER_A, UPPER_Z, ONE] = [0x20, 0x3a, 0x41, 0x5a, 0x31];
/** Not `trim`, which would also take a no-break space for a blank. */
const ONE_WORD = /^[\t ]*([\w-]+)[\t ]*$/;
const VERSION_AND_LINE_END = ' HTTP/1.1\r\n'.length;

// An `import` would run every getter of the module, and so load Node's WebSocket client.
const { METHODS } = lazyRequire('node:http') as typeof import('node:http');
/** CONNECT asks for a tunnel, which only a forward proxy offers. */
const KNOWN_METHODS = new Map(METHODS.filter((name) => name !== 'CONNECT').map((name) => [name, name]));

/** The two cases of a letter have the same five low bits. */
function initialBit(text: string, at: number): number {
  return 1 << (text.charCodeAt(at) & 0x1f);
}

/** A checked request head. It stays one string, and a header is cut out of that only when it is asked for. */
export class Http1Head implements RequestHead {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly authority: string | undefined;
  readonly isHttp10: boolean;
  /** The length of the body, or that it comes in chunks. */
  readonly framing: number | 'chunked';
  /** The client will send no further request on this connection. */
  readonly isLast: boolean;
  readonly #text: string;
  /** Where each header line begins, and at last where the empty line does. */
  readonly #lineStarts: number[] = [];
  /** One bit for each letter that a header's name begins with, so that most absent headers are not searched for. */
  #initials = 0;

  /** @param text With its empty line. */
  constructor(text: string) {
    if (!HEAD.test(text)) throw new MalformedMessage('The request head is malformed');
    this.#text = text;
    for (let at = text.indexOf('\n') + 1; at < text.length; at = text.indexOf('\n', at) + 1) {
      this.#lineStarts.push(at);
      this.#initials |= initialBit(text, at);
    }
    if (this.fieldCount > MAX_FIELDS) throw new MalformedMessage('The request has too many headers', 431);

    const methodEnd = text.indexOf(' ');
    const method = text.startsWith('GET ') ? 'GET' : KNOWN_METHODS.get(text.slice(0, methodEnd));
    if (method === undefined) throw new MalformedMessage('The method is unknown');
    this.method = method;

    const lineEnd = this.#lineStarts[0] as number;
    let target = text.slice(methodEnd + 1, lineEnd - VERSION_AND_LINE_END);
    if (!target.startsWith('/') && !(target === '*' && method === 'OPTIONS')) {
      const [, authority, rest = ''] = ABSOLUTE_TARGET.exec(target) ?? [];
      if (authority === undefined) throw new MalformedMessage('The target is neither a path nor an HTTP URL');
      this.authority = detached(authority);
      target = rest.replace(/^\/?/, '/');
    }
    const queryAt = target.indexOf('?');
    this.path = detached(queryAt === -1 ? target : target.slice(0, queryAt));
    this.query = queryAt === -1 ? '' : detached(target.slice(queryAt + 1));

    this.isHttp10 = text.charCodeAt(lineEnd - 3) !== ONE;
    this.#checkHost();
    this.framing = this.#readFraming();
    this.isLast = this.#readIsLast();
  }

  get protocol(): string {
    return this.isHttp10 ? 'HTTP/1.0' : 'HTTP/1.1';
  }

  get fieldCount(): number {
    return this.#lineStarts.length - 1;
  }

  /** RFC 9110 §10.1.1. */
  get expectsContinue(): boolean {
    return !this.isHttp10 && this.lists('expect', '100-continue');
  }

  nameAt(index: number): string {
    const start = this.#lineStarts[index] as number;
    return this.#text.slice(start, this.#text.indexOf(':', start)).toLowerCase();
  }

  valueAt(index: number): string {
    const start = this.#text.indexOf(':', this.#lineStarts[index]) + 1;
    return valueBetween(this.#text, start, (this.#lineStarts[index + 1] as number) - 2);
  }

  indexOf(lowerCaseName: string, from: number): number {
    if ((this.#initials & initialBit(lowerCaseName, 0)) === 0) return -1;
    const starts = this.#lineStarts;
    for (let index = from; index < starts.length - 1; index++) {
      const colonAt = (starts[index] as number) + lowerCaseName.length;
      const mayMatch = colonAt < (starts[index + 1] as number) && this.#text.charCodeAt(colonAt) === COLON;
      if (mayMatch && this.#hasNameAt(starts[index] as number, lowerCaseName)) return index;
    }
    return -1;
  }

  /** Whether a header that is a list of words has this one, in any of its lines. */
  lists(lowerCaseName: string, word: string): boolean {
    for (let index = this.indexOf(lowerCaseName, 0); index !== -1; index = this.indexOf(lowerCaseName, index + 1)) {
      const value = this.valueAt(index).toLowerCase();
      if (value.includes(word) && value.split(',').some((item) => ONE_WORD.exec(item)?.[1] === word)) return true;
    }
    return false;
  }

  #hasNameAt(start: number, lowerCaseName: string): boolean {
    for (let offset = 0; offset < lowerCaseName.length; offset++) {
      const code = this.#text.charCodeAt(start + offset);
      const lowerCase = code >= UPPER_A && code <= UPPER_Z ? code + SPACE : code;
      if (lowerCase !== lowerCaseName.charCodeAt(offset) || code === COLON) return false;
    }
    return true;
  }

  /** For a header that decides where a request ends or goes. A proxy in front might believe the other of two. */
  #only(lowerCaseName: string): string | undefined {
    const index = this.indexOf(lowerCaseName, 0);
    if (index === -1) return undefined;
    if (this.indexOf(lowerCaseName, index + 1) !== -1) throw new MalformedMessage(`${lowerCaseName} is repeated`);
    return this.valueAt(index);
  }

  /** RFC 9112 §3.2. */
  #checkHost(): void {
    const host = this.#only('host');
    if (host === undefined ? !this.isHttp10 : !HOST.test(host))
      throw new MalformedMessage('Host is missing or malformed');
  }

  /** RFC 9112 §6.3. */
  #readFraming(): number | 'chunked' {
    const length = this.#only('content-length');
    const coding = this.#only('transfer-encoding');
    if (coding === undefined && length === undefined) return 0;
    if (coding === undefined && CONTENT_LENGTH.test(length as string)) return Number(length);
    if (length === undefined && coding?.toLowerCase() === 'chunked' && !this.isHttp10) return 'chunked';
    throw new MalformedMessage('The length of the body is in doubt');
  }

  /** RFC 9112 §9.3. Old clients of proxies say it in `Proxy-Connection`. */
  #readIsLast(): boolean {
    if (this.#mayMeanClose('connection') || this.#mayMeanClose('proxy-connection')) return true;
    return this.isHttp10 && !this.lists('connection', 'keep-alive');
  }

  #mayMeanClose(lowerCaseName: string): boolean {
    for (let index = this.indexOf(lowerCaseName, 0); index !== -1; index = this.indexOf(lowerCaseName, index + 1)) {
      if (saysClose(this.valueAt(index))) return true;
    }
    return false;
  }
}
