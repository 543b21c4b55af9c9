import type { Awaitable } from '../../base/async.js';
import type { HttpHeaders } from '../headers/headers.js';
import type { HttpRequest } from '../request/request.js';
import type { Reply } from '../response/response.js';

export interface Client {
  readonly address: string;
  readonly secure: boolean;
  /** The request came through a trusted proxy, whose `X-Forwarded-` headers can be believed. */
  readonly isForwarded?: true;
  /** The name that a trusted proxy gave to this request. */
  readonly requestId?: string | undefined;
}

/** Finds the real client behind a proxy. */
export type ClientResolver = (peer: Client, headers: HttpHeaders) => Client;

/** A WebSocket or an event stream. It outlasts a reload, and ends with a shutdown or with its login. */
export interface LiveConnection {
  /** The code and the reason are a WebSocket's. */
  end(code: number, reason: string): void;
}

/** What every exchange of one server shares. It never changes, so each exchange only points to it. */
export interface ServerContext {
  /** There is none unless the server trusts a proxy. */
  readonly resolveClient: ClientResolver | undefined;
  /** Each request gets a span, if an OpenTelemetry SDK is registered. */
  readonly allowsTracing: boolean;
  /** Shows an error to the application's `onError` hooks, and gives their answer if they have one. */
  askHooks(error: unknown, req: HttpRequest): Awaitable<Reply | undefined>;
  /** Returns a function to call once, when the connection has ended and its handlers are done. */
  keepOpen(connection: LiveConnection): () => void;
  takePermit(quota: {
    key: string;
    limit: number;
    windowMs: number;
  }): Awaitable<{ isAllowed: boolean; remaining: number; resetMs: number }>;
}
