import type { Authenticator } from './contracts.js';

/** What a client must send to pass an authenticator. */
export type Credentials =
  'basic' | 'bearer' | { readonly cookieName: string } | { readonly anyOf: readonly Authenticator[] };

const CREDENTIALS = Symbol.for('turnpike.credentials');

/** Tags a built-in authenticator, so that `openApi` can name its security scheme. */
export function asksFor<Tagged extends object>(credentials: Credentials, authenticator: Tagged): Tagged {
  return Object.defineProperty(authenticator, CREDENTIALS, { value: credentials });
}

/** An application's own authenticator has no tag. */
export function credentialsOf(authenticator: Authenticator): Credentials | undefined {
  return (authenticator as { [CREDENTIALS]?: Credentials })[CREDENTIALS];
}
