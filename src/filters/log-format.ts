import { jsonLine } from '../base/log-lines.js';
import { escapeControls } from '../base/text.js';
import { CLIENT_LEFT_STATUS, type Exchange } from '../http/exchange/exchange.js';
import type { RoutedRequest } from '../http/exchange/routed-request.js';
import type { HeaderList } from '../http/headers/headers.js';
import { HIDDEN, withoutSecrets } from '../http/request/secrets.js';
import type { Reply } from '../http/response/response.js';

/** Called as a request arrives, to read what will be gone later; the result is called when the response has ended. */
export type LogFormat = (
  exchange: Exchange,
  req: RoutedRequest,
) => (reply: Reply | undefined, bodyBytes: number) => string;

const SECRET_HEADER = /authorization|cookie|token|secret|password|api-?key|session/;
const NEEDS_ESCAPE = /[^!#-[\]-~]/;
const MONTHS = 'JanFebMarAprMayJunJulAugSepOctNovDec';

/** Nothing in a field can end it, end the line, or steer a terminal. */
function field(text: string): string {
  if (!NEEDS_ESCAPE.test(text)) return text;
  return escapeControls(text.replace(/["\\]/g, '\\$&')).replaceAll(' ', '\\x20');
}

let stampedSecond = 0;
let stamp = '';

/** Local time with what surrounds it, ` [10/Oct/2026:13:55:36 +0200] "`, formatted once a second. */
function timestamp(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second === stampedSecond) return stamp;
  const date = new Date(second * 1000);
  const month = MONTHS.slice(date.getMonth() * 3, date.getMonth() * 3 + 3);
  const time = date.toTimeString().slice(0, 17).replace('GMT', '');
  stampedSecond = second;
  // `join` gives a flat string. One that is concatenated would be walked piece by piece for every line.
  stamp = [' [', String(date.getDate()).padStart(2, '0'), '/', month, '/', date.getFullYear(), ':', time, '] "'].join(
    '',
  );
  return stamp;
}

function headerLines(marker: string, headers: HeaderList | undefined): string {
  return [...(headers ?? [])]
    .map(([name, value]) => {
      const shown = SECRET_HEADER.test(name) ? HIDDEN : escapeControls(withoutSecrets(value));
      return `${marker} ${name}: ${shown}\n`;
    })
    .join('');
}

const info: LogFormat = (exchange) => {
  const { address } = exchange.client;
  const target = field(withoutSecrets(exchange.url));
  return (reply, bodyBytes) => {
    const user = exchange.userName ? ` - ${field(exchange.userName)}` : ' - -';
    const status = reply?.status ?? CLIENT_LEFT_STATUS;
    return `${address || '-'}${user}${timestamp()}${field(exchange.method)} ${target} ${exchange.source.protocol ?? 'HTTP/1.1'}" ${status} ${bodyBytes || '-'}\n`;
  };
};

const verbose: LogFormat = (exchange, req) => {
  const firstLine = info(exchange, req);
  const requestLines = headerLines('>', exchange.source.headerList);
  return (reply, bodyBytes) => {
    const file = exchange.servedFile ? `File: ${escapeControls(exchange.servedFile)}\n` : '';
    return `${firstLine(reply, bodyBytes)}${file}${requestLines}${headerLines('<', reply?.headers)}`;
  };
};

const json: LogFormat = (exchange, req) => {
  const host = req.endpoint.hosts && req.hostname;
  const startedAt = performance.now();
  const { address, secure } = exchange.client;
  const url = withoutSecrets(exchange.url);
  const { headers } = exchange.source;
  const referer = withoutSecrets(headers.get('referer') ?? '') || null;
  const userAgent = headers.get('user-agent');
  const requestId = exchange.id;
  return (reply, bytes) =>
    jsonLine({
      time: new Date().toISOString(),
      remoteAddress: address,
      secure,
      user: exchange.userName ?? null,
      method: exchange.method,
      host,
      url,
      status: reply?.status ?? CLIENT_LEFT_STATUS,
      bytes,
      durationMs: Math.round((performance.now() - startedAt) * 1000) / 1000,
      referer,
      userAgent,
      requestId,
      traceId: exchange.trace?.id,
      ...exchange.logFields,
    });
};

export const LOG_FORMATS = { info, verbose, json };

export const LOG_LEVELS = ['none', 'info', 'verbose', 'json'] as const;

/** `info` is Common Log Format, `verbose` adds the file and the headers, and `json` is one object a line. */
export type LogLevel = (typeof LOG_LEVELS)[number];
