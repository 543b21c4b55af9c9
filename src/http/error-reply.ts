import { log } from '../base/log.js';
import type { Exchange } from './exchange.js';
import { HttpError } from './http-error.js';
import { statusReply, text } from './respond.js';
import type { Reply } from './response.js';

/** The answer to a throw. */
export function replyToError(error: unknown, exchange: Exchange): Reply {
  const isExpected = error instanceof HttpError && (error.status < 500 || error.cause === undefined);
  const isDeparture = exchange.isAborted && (error as Error | undefined)?.name === 'AbortError';
  if (!isExpected && !isDeparture) log.error(`${exchange.label} failed`, error);
  return error instanceof HttpError ? (text(error.message, error.status, error.headers) as Reply) : statusReply(500);
}

/** For a throw that no response can answer any more. */
export function reportError(error: unknown, { exchange }: { readonly exchange: Exchange }): void {
  log.error(`${exchange.label} failed`, error);
}
