import { anInteger, checkArgument } from '../../base/options.js';
import { HeaderList, type HeaderValues } from '../headers/headers.js';
import { reasonPhrase } from '../headers/status.js';

/**
 * Throw one to answer with its status. Unlike that of any other error, its message is sent to the client.
 *
 * @example throw new HttpError(404, 'No such order');
 */
export class HttpError extends Error {
  override readonly name = 'HttpError';
  readonly status: number;
  readonly headers: HeaderValues;
  /** The object that was given in place of a message. */
  readonly details: object | undefined;

  /** @param message The reason phrase by default. An object is sent as JSON. */
  constructor(status: number, message?: string | object, options: { headers?: HeaderValues; cause?: unknown } = {}) {
    const details =
      typeof message === 'object' && message !== null && !(message instanceof Error) ? message : undefined;
    super(details ? reasonPhrase(status) : String(message ?? reasonPhrase(status)), options);
    this.details = details;
    checkArgument('HttpError', 'the status', status, anInteger(400, 599));
    this.status = status;
    this.headers = { ...options.headers };
    // The headers are checked now, so that answering with them cannot fail.
    HeaderList.EMPTY.with(this.headers);
  }
}
