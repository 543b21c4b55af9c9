import { normalName } from '../../base/text.js';
import { isUsablePassword } from '../../threads/passwords.js';
import { MAX_NAME_BYTES } from './user-names.js';

export interface Credentials {
  readonly name: string;
  readonly password: string;
}

/** It gives nothing for a name or a password that no user can have. */
export function usableCredentials(givenName: unknown, password: unknown): Credentials | undefined {
  if (typeof givenName !== 'string' || typeof password !== 'string') return undefined;
  const name = normalName(givenName);
  const isUsableName = name !== '' && Buffer.byteLength(name) <= MAX_NAME_BYTES && !/\p{Cc}/u.test(name);
  return isUsableName && isUsablePassword(password) ? { name, password } : undefined;
}
