import type { Awaitable } from '../base/async.js';
import type { HeaderValues } from './headers/headers.js';
import type { HttpRequest, Params, Principal } from './request/request.js';
import type { HttpResponse } from './response/response.js';

/*
 * A `Handler` or a `Filter` may be written to return a web `Response`, while its caller is still given the type of
 * Turnpike's own. Hence their three signatures. TypeScript checks a function against all of them, and there reads
 * `None` as anything, so the second decides what may be returned. A call takes the first, and `ReturnType` the last.
 */
type OwnAnswer<None> = Awaitable<HttpResponse | null | None>;
type EitherAnswer<None> = Awaitable<HttpResponse | Response | null | (None & never)>;

/** A request with the output of its route's schemas, if it has any. */
export type Validated<Request, Valid> = [Valid] extends [never] ? Request : Request & { readonly valid: Valid };

/**
 * Answers a request, with one of Turnpike's responses or a web `Response`. `null` is a 404; a throw is a logged 500, or
 * the status of an `HttpError`.
 *
 * @example const rename: Handler<{ id: string }, Principal, { body: { name: string } }> = (req) => json(req.valid.body);
 */
export interface Handler<P = Params, Who extends Principal | undefined = Principal | undefined, Valid = never> {
  <None extends never = never>(req: Validated<HttpRequest<P, Who>, Valid>): OwnAnswer<None>;
  <None extends never = never>(req: Validated<HttpRequest<P, Who>, Valid>): EitherAnswer<None>;
  <None extends never = never>(req: Validated<HttpRequest<P, Who>, Valid>): OwnAnswer<None>;
}

/** Runs the rest of the pipeline, once, on this request or an adapted one. Errors come back as responses. */
export type Next = (req?: HttpRequest) => Awaitable<HttpResponse>;

/** Wraps the rest of the pipeline, or answers by itself. */
export interface Filter {
  <None extends never = never>(req: HttpRequest, next: Next): OwnAnswer<None>;
  <None extends never = never>(req: HttpRequest, next: Next): EitherAnswer<None>;
  <None extends never = never>(req: HttpRequest, next: Next): OwnAnswer<None>;
}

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
