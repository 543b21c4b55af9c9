import { inspect } from 'node:util';
import { ignore } from './async.js';
import { escapeControls } from './text.js';

/** It is a variable, so that workers, pool threads and an application's own copy of Turnpike all see it. */
const LOG_FORMAT_VARIABLE = 'TURNPIKE_LOG_FORMAT';

export interface Entry {
  readonly level: 'DEBUG' | 'INFO' | 'WARN' | 'ERROR';
  readonly message: string;
  readonly details?: readonly unknown[];
  readonly requestId?: string | undefined;
}

export function logsJson(): boolean {
  return process.env[LOG_FORMAT_VARIABLE] === 'json';
}

/** Returns a function that undoes it. */
export function startLoggingJson(): () => void {
  if (logsJson()) return ignore;
  process.env[LOG_FORMAT_VARIABLE] = 'json';
  return () => void delete process.env[LOG_FORMAT_VARIABLE];
}

export function jsonLine(value: object): string {
  // JSON leaves these as they are, and some readers take them for line ends.
  const escaped = (raw: string): string => `\\u${raw.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${JSON.stringify(value).replace(/[\x7f-\x9f\u2028\u2029]/g, escaped)}\n`;
}

/** Plain data stays data. Errors, maps and the like have no useful JSON form, and become text. */
function asJson(detail: unknown): unknown {
  const keep = (_: string, value: unknown): unknown => {
    const isPlain = typeof value !== 'object' || value === null || Array.isArray(value) || value.constructor === Object;
    return isPlain && typeof value !== 'bigint' ? value : inspect(value);
  };
  try {
    return JSON.parse(JSON.stringify(detail instanceof Error ? inspect(detail) : detail, keep));
  } catch {
    return inspect(detail);
  }
}

export function formatEntry({ level, message, details = [], requestId }: Entry): string {
  const time = new Date().toISOString();
  if (logsJson()) {
    const shown = details.length > 0 ? details.map(asJson) : undefined;
    return jsonLine({ time, level: level.toLowerCase(), message: String(message), requestId, details: shown });
  }
  // Details are indented, so that a line break in an error's message cannot pass for a new entry.
  const detailLines = details
    .flatMap((detail) => (typeof detail === 'string' ? detail : inspect(detail)).split('\n'))
    .map((line) => `  ${line}`);
  const headline = `${time} ${level} ${message}${requestId ? ` (request ${requestId})` : ''}`;
  return `${[headline, ...detailLines].map(escapeControls).join('\n')}\n`;
}
