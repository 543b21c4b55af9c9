import { log } from '../base/log.js';
import { anInteger, checkArgument } from '../base/options.js';
import type { Exchange } from './exchange.js';
import { HeaderList, type HeaderValues } from './headers.js';
import { statusReply, text } from './respond.js';
import type { Reply } from './response.js';
import { reasonPhrase } from './status.js';

/**
 * Throw one to answer with its status. Unlike that of any other error, its message is sent to the client.
 *
 * @example throw new HttpError(404, 'No such order');
 */
export class HttpError extends Error {
  override readonly name = 'HttpError';
  readonly status: number;
  readonly headers: HeaderValues;

  /** @param message The reason phrase by default. */
  constructor(status: number, message?: string, options: { headers?: HeaderValues; cause?: unknown } = {}) {
    super(message ?? reasonPhrase(status), options);
    checkArgument('HttpError', 'the status', status, anInteger(400, 599));
    this.status = status;
    this.headers = { ...options.headers };
    // Checked now, so that answering with it cannot fail.
    HeaderList.EMPTY.with(this.headers);
  }
}

/** The answer to a throw. */
export function replyToError(error: unknown, exchange: Exchange): Reply {
  const isExpected = error instanceof HttpError && (error.status < 500 || error.cause === undefined);
  const isDeparture = exchange.isAborted && (error as Error | undefined)?.name === 'AbortError';
  if (!isExpected && !isDeparture) log.error(`${exchange.label} failed`, error);
  return error instanceof HttpError ? (text(error.message, error.status, error.headers) as Reply) : statusReply(500);
}
