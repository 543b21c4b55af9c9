import { type Awaitable, atTime } from '../../base/async.js';
import type { AuthResult } from '../contracts.js';
import type { Principal } from '../request/request.js';

/** Calls back when a login ends, which may be at once. It returns a function that stops the watching. */
export type LoginWatcher = (onEnd: () => void) => () => void;

/** An authenticator whose logins can end puts each principal here, or else its claims, so that its sockets end too. */
export const loginWatchers = new WeakMap<object, LoginWatcher>();

function watcherOf(principal: Principal): LoginWatcher | undefined {
  const { claims } = principal;
  const known = loginWatchers.get(principal) ?? (claims && loginWatchers.get(claims));
  // An application's own authenticator may give a token's claims too.
  const expiry = claims?.exp;
  return known ?? (typeof expiry === 'number' ? (onEnd) => atTime(expiry * 1000, onEnd) : undefined);
}

/** Everyone whom one request has been shown to come from. */
export class Logins {
  readonly #principals: Principal[] = [];
  #userName: string | undefined;

  /** The name under which the request passed its last authenticator, for the access log. */
  get userName(): string | undefined {
    return this.#userName;
  }

  get watchers(): LoginWatcher[] {
    return this.#principals.flatMap((principal) => watcherOf(principal) ?? []);
  }

  /** A guard has been given this principal. */
  admit(principal: Principal): void {
    this.#userName = principal.name;
    this.#add(principal);
  }

  /**
   * For the verdicts of Turnpike's own authenticators. One of the application's may wrap them and hand the guard a
   * copy of the principal, and a logout must then still end the request's socket.
   */
  note<Result extends Awaitable<AuthResult>>(result: Result): Result {
    if (result instanceof Promise) return result.then((later) => this.note(later)) as Result;
    if (result.outcome === 'success') this.#add(result.principal);
    return result;
  }

  #add(principal: Principal): void {
    if (!this.#principals.includes(principal)) this.#principals.push(principal);
  }
}
