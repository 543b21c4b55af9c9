/** Calls back when a login ends, which may be at once. It returns a function that stops the watching. */
export type LoginWatcher = (onEnd: () => void) => () => void;

/** An authenticator whose logins can be revoked puts its principals here, so that their sockets and streams end too. */
export const loginWatchers = new WeakMap<object, LoginWatcher>();
