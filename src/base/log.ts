import { sharedWarnings } from './channels.js';
import { type Entry, formatEntry, type Origin } from './log-lines.js';
import { outputTo } from './output.js';

/** Writes timestamped lines to the console. Details (an error, say) follow the message, indented. */
export interface Logger {
  info(message: string, ...details: unknown[]): void;
  warn(message: string, ...details: unknown[]): void;
  error(message: string, ...details: unknown[]): void;
}

function write(stream: NodeJS.WritableStream, level: Entry['level'], message: string, details: unknown[]): void {
  outputTo(stream).write(formatEntry({ level, message, details }));
}

function writeUnlessInProduction(message: string, ...details: unknown[]): void {
  if (process.env.NODE_ENV !== 'production') write(process.stderr, 'DEBUG', message, details);
}

/** The application's logger, always on: `info` goes to stdout, `warn` and `error` to stderr. */
export const log: Logger = {
  info: (message, ...details) => write(process.stdout, 'INFO', message, details),
  warn: (message, ...details) => write(process.stderr, 'WARN', message, details),
  error: (message, ...details) => write(process.stderr, 'ERROR', message, details),
};

/** The debug logger, on stderr. With `NODE_ENV=production` it prints errors only. */
export const debugLog: Logger = {
  info: writeUnlessInProduction,
  warn: writeUnlessInProduction,
  error: log.error,
};

/** For a warning that every worker of a cluster would repeat. */
export function warnOncePerCluster(message: string): void {
  if (sharedWarnings.isHeard) sharedWarnings.publish(message);
  else log.warn(message);
}

/** Turnpike's own news. It goes to stderr, which leaves stdout to the access log and the application. */
export function notice(message: string): void {
  write(process.stderr, 'INFO', message, []);
}

/** Writes a line about one request, to the stream that `log` would take. */
export function logAbout(origin: Origin, level: Entry['level'], message: string, details: unknown[]): void {
  outputTo(level === 'INFO' ? process.stdout : process.stderr).write(formatEntry({ level, message, details, origin }));
}
