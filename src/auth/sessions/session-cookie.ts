import { invalidArgument } from '../../base/errors.js';
import type { RoutedRequest } from '../../http/exchange/routed-request.js';
import { MAX_COOKIE_BYTES } from '../../http/headers/cookies.js';
import type { HttpResponse } from '../../http/response/response.js';

/** Each value that is tried costs a decryption for each secret, so a request cannot ask for many. */
const MAX_VALUES = 5;

/** What to set the cookie to. */
export interface CookieContent {
  readonly value: string;
  readonly maxAgeSeconds: number;
}

export const NO_SESSION: CookieContent = { value: '', maxAgeSeconds: 0 };

/** Reads the session's cookie from requests, and puts it on responses. */
export class SessionCookie {
  readonly #name: string;
  readonly #first: RegExp;
  readonly #every: RegExp;

  constructor(name: string) {
    this.#name = name;
    this.#first = new RegExp(`(?:^|; *)${name}=([^; ]+)`);
    this.#every = new RegExp(this.#first, 'g');
  }

  /** The value that nearly every request has. It is found without parsing other cookies or copying the headers. */
  firstIn(req: RoutedRequest): string | undefined {
    return this.#first.exec(req.firstHeader('cookie'))?.[1];
  }

  /**
   * A browser also sends cookies of this name that were set for a longer path or a parent domain, often before ours, and
   * a login does not replace those. A proxy that spoke HTTP/2 to it may pass each cookie on in a line of its own.
   */
  allIn(req: RoutedRequest): string[] {
    if (req.firstHeader('cookie') === '') return [];
    const matches = (req.headers.get('cookie') ?? '').matchAll(this.#every);
    return Array.from(matches, ([, value]) => value as string).slice(0, MAX_VALUES);
  }

  /** Throws if a browser would drop the cookie, which it does without a word. */
  checkSize(owner: string, { value }: CookieContent, data: unknown): void {
    const excess = `${this.#name}=${value}`.length - MAX_COOKIE_BYTES;
    if (excess <= 0) return;
    const dataBytes = Buffer.byteLength(JSON.stringify(data) ?? '');
    // The cookie is in base64, which takes four characters for three bytes.
    const room = Math.max(0, dataBytes - Math.ceil((excess * 3) / 4) - 1);
    throw invalidArgument(
      `${owner}: the data is ${dataBytes} bytes of JSON, and a cookie's limit of ${MAX_COOKIE_BYTES} bytes leaves room ` +
        `for ${room}. Keep the data in a database, and its key in the session`,
    );
  }

  /** No cache may keep the response, since it would hand this session to others. */
  setOn(response: HttpResponse, req: RoutedRequest, content: CookieContent): HttpResponse {
    return response.with({
      headers: { 'cache-control': 'no-store' },
      cookies: { [this.#name]: { ...content, secure: req.secure || undefined } },
    });
  }
}
