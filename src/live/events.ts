import { ignore } from '../base/async.js';
import { codeOf, invalidArgument } from '../base/errors.js';
import type { Exchange } from '../http/exchange/exchange.js';
import type { LiveConnection } from '../http/exchange/server-context.js';
import { deferErrors, sourceOf } from '../http/response/body-stream.js';
import { respond } from '../http/response/respond.js';
import { EMPTY_COMMENT, type HttpResponse } from '../http/response/response.js';
import type { ServerEvent } from './types.js';

/** Proxies drop a connection that is silent for 30 or 60 s. */
const HEARTBEAT_MS = 15_000;
/** An EventSource opens only at the first bytes. */
const FIRST_HEARTBEAT_MS = 50;
/** Events that are ready together go out in one write. */
const READ_AHEAD_CHARACTERS = 32 * 1024;
/** The last keeps nginx from holding events back. */
const HEADERS = { 'content-type': 'text/event-stream', 'cache-control': 'no-cache', 'x-accel-buffering': 'no' };

/** A line break in a value would begin another field, and a NUL makes a browser ignore an id. */
function field(name: string, value: string | number | undefined): string {
  return value === undefined ? '' : `${name}: ${String(value).replace(/[\r\n\0]+/g, ' ')}\n`;
}

function frame(item: ServerEvent): string {
  if (typeof item === 'string') return `data: ${item.replace(/\r\n|\r|\n/g, '\ndata: ')}\n\n`;
  if (item instanceof Uint8Array) return frame(new TextDecoder().decode(item));
  const { data, event, id, retry } = item ?? {};
  const isEmpty = [data, event, id, retry].every((value) => value === undefined);
  if (isEmpty || !['string', 'undefined'].includes(typeof data) || !Number.isInteger(retry ?? 0)) {
    throw invalidArgument(
      'An event must be a string, or { data, event, id, retry } with a string as data; JSON.stringify makes one',
    );
  }
  // A browser drops an event that has no data, even a named one.
  const dataLines = data === undefined && event === undefined ? '\n' : frame(data ?? '');
  return field('event', event) + field('id', id) + field('retry', retry) + dataLines;
}

/** The body of an event stream. It can end while its source is still waiting. */
export class EventStream implements AsyncIterableIterator<string>, LiveConnection {
  readonly #source: ReturnType<typeof sourceOf>;
  #text = '';
  #isReading = false;
  #isEnded = false;
  #failure: { error: unknown } | undefined;
  #heartbeatMs = FIRST_HEARTBEAT_MS;
  #wake: () => void = ignore;
  #release: (() => void) | undefined;

  constructor(source: AsyncIterable<ServerEvent>) {
    this.#source = sourceOf(source);
  }

  /** From now on it ends with the exchange's server or login. */
  attach(exchange: Exchange): void {
    if (!this.#isEnded) this.#release ??= exchange.keepOpen(this);
  }

  end(): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    this.#release?.();
    new Promise((resolve) => resolve(this.#source.cancel())).catch(ignore);
    this.#wake();
  }

  async next(): Promise<IteratorResult<string>> {
    if (!this.#isReading && !this.#isEnded) void this.#readAhead();
    if (this.#text === '' && !this.#isEnded) await this.#somethingOrSilence();
    const value = this.#text || (this.#isEnded ? undefined : EMPTY_COMMENT);
    this.#text = '';
    if (value !== undefined) return { done: false, value };
    if (this.#failure) throw this.#failure.error;
    return { done: true, value };
  }

  async return(): Promise<IteratorResult<string>> {
    this.end();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #somethingOrSilence(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
      timer = setTimeout(resolve, this.#heartbeatMs);
    });
    clearTimeout(timer);
    this.#heartbeatMs = HEARTBEAT_MS;
  }

  async #readAhead(): Promise<void> {
    this.#isReading = true;
    try {
      while (!this.#isEnded && this.#text.length < READ_AHEAD_CHARACTERS) {
        const { done, value } = await this.#source.next();
        if (done) this.end();
        else if (!this.#isEnded) this.#text += frame(value as ServerEvent);
        this.#wake();
      }
    } catch (error) {
      // A client that has fallen behind is no fault of the program. It reconnects when its stream ends.
      if (!this.#isEnded && codeOf(error) !== 'TURNPIKE_READER_BEHIND') this.#failure = { error };
      this.end();
    }
    this.#isReading = false;
  }
}

/**
 * A response that sends each item as a server-sent event. It has heartbeats, outlasts a reload, and ends with a
 * shutdown or with its login.
 *
 * @example server.get('/news', (req) => events(server.subscribe('news', { signal: req.signal })));
 */
export function events(source: AsyncIterable<ServerEvent>): HttpResponse {
  if (typeof source?.[Symbol.asyncIterator] !== 'function')
    throw invalidArgument('events: the source must be an async iterable');
  deferErrors(source);
  return respond(200, new EventStream(source), HEADERS);
}
