import type { Awaitable } from '../base/async.js';
import type { HeaderValues } from './headers/headers.js';
import type { HttpRequest, Params, Principal } from './request/request.js';
import type { HttpResponse } from './response/response.js';

/** Answers a request. `null` is a 404; a throw is a logged 500, or the status of an `HttpError`. */
export type Handler<P = Params, Who extends Principal | undefined = Principal | undefined> = (
  req: HttpRequest<P, Who>,
) => Awaitable<HttpResponse | null>;

/** Runs the rest of the pipeline, once, on this request or an adapted one. Errors come back as responses. */
export type Next = (req?: HttpRequest) => Awaitable<HttpResponse>;

/** Wraps the rest of the pipeline, or answers by itself. */
export type Filter = (req: HttpRequest, next: Next) => Awaitable<HttpResponse | null>;

/** An authenticator's verdict. */
export type AuthResult<Who extends Principal = Principal> =
  | {
      readonly outcome: 'success';
      readonly principal: Who;
      /** Sent as `WWW-Authenticate` with the 403 if the principal lacks a role. */
      readonly challenge?: string;
    }
  | {
      /** The client may try again with credentials: 401. */
      readonly outcome: 'retry';
      readonly challenge: string | readonly string[];
    }
  | {
      readonly outcome: 'failure';
      /** 403 by default. */
      readonly status?: number;
      readonly headers?: HeaderValues;
    };

/** Decides who sent a request. It runs after the filters, and before the roles are checked. */
export type Authenticator<Who extends Principal = Principal> = (req: HttpRequest) => Awaitable<AuthResult<Who>>;
