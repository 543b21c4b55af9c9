import { checkOptions, oneOf, type Rules, rule } from '../base/options.js';
import type { Filter } from '../http/contracts.js';
import { routed } from '../http/exchange/routed-request.js';
import { withNeeds } from '../http/needs.js';
import { LogBatch } from './log-batch.js';
import { LOG_FORMATS, LOG_LEVELS, type LogLevel } from './log-format.js';

/** The options of `accessLog`. */
export interface AccessLogOptions {
  /** `info` by default. */
  level?: LogLevel;
  /** `process.stdout` by default. Lines are dropped, with a warning, while it is more than 8 MiB behind. */
  stream?: NodeJS.WritableStream;
}

const ACCESS_LOG_RULES: Rules<AccessLogOptions> = {
  level: oneOf(...LOG_LEVELS),
  stream: rule('a writable stream', (value) => {
    const stream = value as Partial<NodeJS.WritableStream> | null;
    return typeof stream?.write === 'function' && typeof stream.on === 'function';
  }),
};

/**
 * A filter that logs each request when its response has ended, with the status and bytes that really
 * went out. Add it first, so that it also sees the requests that other filters answer.
 *
 * @example server.filter(accessLog({ level: 'json' }));
 */
export function accessLog(options: AccessLogOptions = {}): Filter {
  checkOptions('accessLog', options, ACCESS_LOG_RULES);
  const { level = 'info', stream = process.stdout } = options;
  if (level === 'none') return withNeeds<Filter>({ isPrompt: true }, (_, next) => next());
  const format = LOG_FORMATS[level];
  const batch = new LogBatch(stream);
  return withNeeds<Filter>({ atOnce: ['query', 'headers', 'address'], isPrompt: true }, (req, next) => {
    const { exchange } = routed(req);
    const finishEntry = format(exchange, routed(req));
    exchange.onFinish((reply, bodyBytes) => batch.add(finishEntry(reply, bodyBytes)));
    return next();
  });
}
