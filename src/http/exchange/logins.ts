import type { Awaitable } from '../../base/async.js';
import type { AuthResult } from '../contracts.js';
import type { Exchange } from './exchange.js';

/** Calls back when a login ends, which may be at once. It returns a function that stops the watching. */
export type LoginWatcher = (onEnd: () => void) => () => void;

/** An authenticator whose logins can be revoked puts its principals here, so that their sockets and streams end too. */
export const loginWatchers = new WeakMap<object, LoginWatcher>();

/** An application's authenticator may wrap one of Turnpike's and copy its principal, so the original is kept too. */
export function noteLogin<Result extends Awaitable<AuthResult>>(exchange: Exchange, result: Result): Result {
  if (result instanceof Promise) return result.then((later) => noteLogin(exchange, later)) as Result;
  if (result.outcome === 'success' && !exchange.provedLogins?.push(result.principal))
    exchange.provedLogins = [result.principal];
  return result;
}
