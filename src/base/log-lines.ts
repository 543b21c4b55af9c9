import { inspect } from 'node:util';
import { ignore } from './async.js';
import { escapeControls } from './text.js';

/** It is a variable, so that workers, pool threads and an application's own copy of Turnpike all see it. */
const LOG_FORMAT_VARIABLE = 'TURNPIKE_LOG_FORMAT';

export const UNPRINTABLE = '[unprintable]';

/** What an application has added to a request's lines, as plain data. */
export type Fields = Readonly<Record<string, unknown>>;

/** The request that a line is about. */
export interface Origin {
  readonly requestId: string | undefined;
  readonly user: string | undefined;
  readonly traceId: string | undefined;
  readonly fields: Fields | undefined;
}

export interface Entry {
  readonly level: 'DEBUG' | 'INFO' | 'WARN' | 'ERROR';
  readonly message: string;
  readonly details?: readonly unknown[];
  readonly origin?: Origin;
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

/** `inspect` runs a value's own code, such as a getter of an error's `stack`, which may throw. */
export function asText(value: unknown): string {
  try {
    return typeof value === 'string' ? value : inspect(value);
  } catch {
    return UNPRINTABLE;
  }
}

/** Plain data stays data. Errors, maps and the like have no useful JSON form, and become text. */
export function asJson(detail: unknown): unknown {
  const keep = (_: string, value: unknown): unknown => {
    const isPlain = typeof value !== 'object' || value === null || Array.isArray(value) || isPlainObject(value);
    return isPlain && typeof value !== 'bigint' ? value : inspect(value);
  };
  try {
    return JSON.parse(JSON.stringify(detail instanceof Error ? inspect(detail) : detail, keep));
  } catch {
    return asText(detail);
  }
}

function isPlainObject(value: object): boolean {
  return value.constructor === Object || [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

/** An application may pass anything as a message, and an object with no prototype has no `toString`. */
function messageText(message: unknown): string {
  try {
    return String(message);
  } catch {
    return asText(message);
  }
}

/** A user's name is quoted, so that it cannot pass for what follows it. */
function originText({ requestId, user, traceId, fields }: Origin): string {
  const labels = [
    requestId && `request ${requestId}`,
    user && `user ${JSON.stringify(user)}`,
    traceId && `trace ${traceId}`,
  ].filter(Boolean);
  return `${labels.length > 0 ? ` (${labels.join(', ')})` : ''}${fields ? ` ${JSON.stringify(fields)}` : ''}`;
}

export function formatEntry({ level, message: given, details = [], origin }: Entry): string {
  const time = new Date().toISOString();
  const message = messageText(given);
  if (logsJson()) {
    const { fields, ...labels } = origin ?? { fields: undefined };
    const shown = details.length > 0 ? details.map(asJson) : undefined;
    return jsonLine({ time, level: level.toLowerCase(), message, ...labels, ...fields, details: shown });
  }
  // Details are indented, so that a line break in an error's message cannot pass for a new entry.
  const detailLines = details.flatMap((detail) => asText(detail).split('\n')).map((line) => `  ${line}`);
  const headline = `${time} ${level} ${message}${origin ? originText(origin) : ''}`;
  return `${[headline, ...detailLines].map(escapeControls).join('\n')}\n`;
}
