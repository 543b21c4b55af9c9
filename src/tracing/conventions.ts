// How OpenTelemetry's stable HTTP conventions describe a request: https://opentelemetry.io/docs/specs/semconv/http/

import type { Attributes } from '@opentelemetry/api';
import type { Exchange } from '../http/exchange/exchange.js';
import { hostOf, safeHost } from '../http/headers/headers.js';
import { queryWithoutSecrets } from '../http/request/secrets.js';

const USUAL_METHODS = 'GET,HEAD,POST,PUT,DELETE,CONNECT,OPTIONS,TRACE,PATCH,QUERY';
const HOST_AND_PORT = /^\[?(.*?)\]?(?::(\d+))?$/;

let knownMethods: ReadonlySet<string> | undefined;

/** A client can make up any number of methods, and each would become a span name of its own. */
function isKnown(method: string): boolean {
  knownMethods ??= new Set((process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS || USUAL_METHODS).split(/\s*,\s*/));
  return knownMethods.has(method);
}

export function spanName(method: string, route: string | undefined): string {
  const shown = isKnown(method) ? method : 'HTTP';
  return route === undefined ? shown : `${shown} ${route}`;
}

/** Behind a trusted proxy, that is the host which the proxy was asked for. Of a list, the outermost proxy's is first. */
function hostAskedFor({ client, source: { headers } }: Exchange): string | undefined {
  const forwarded = client.isForwarded && headers.get('x-forwarded-host')?.split(',')[0]?.trim();
  return (forwarded && safeHost(forwarded)) || hostOf(headers);
}

/** All of these are there when the span starts, so that a sampler can choose by them. */
export function requestAttributes(exchange: Exchange, route: string | undefined): Attributes {
  const { method, source, client } = exchange;
  const { headers, rawQuery, protocol = 'HTTP/1.1' } = source;
  const attributes: Attributes = {
    'http.request.method': isKnown(method) ? method : '_OTHER',
    'url.scheme': client.secure ? 'https' : 'http',
    'url.path': exchange.rawPath,
    'client.address': client.address,
    'network.peer.address': source.peer.address,
    'network.protocol.version': protocol === 'HTTP/2.0' ? '2' : protocol.slice('HTTP/'.length),
  };
  if (!isKnown(method)) attributes['http.request.method_original'] = method;
  if (route !== undefined) attributes['http.route'] = route;
  if (rawQuery !== '') attributes['url.query'] = queryWithoutSecrets(rawQuery, 'REDACTED');
  const userAgent = headers.get('user-agent');
  if (userAgent) attributes['user_agent.original'] = userAgent;
  const [, name, port] = HOST_AND_PORT.exec(hostAskedFor(exchange) ?? '') ?? [];
  if (name) {
    attributes['server.address'] = name;
    attributes['server.port'] = Number(port ?? (client.secure ? 443 : 80));
  }
  return attributes;
}

/** The class of what was thrown. Its message would give a backend too many kinds of error to count. */
export function errorType(error: unknown): string {
  return (error instanceof Error && error.constructor.name) || '_OTHER';
}
