import { normalName } from '../../base/text.js';
import { isUsablePassword } from '../../threads/passwords.js';
import { MAX_NAME_BYTES } from './user-names.js';

export interface Credentials {
  readonly name: string;
  readonly password: string;
}

/** The name in Unicode NFC, or nothing for one that no user can have. */
export function usableName(given: unknown): string | undefined {
  if (typeof given !== 'string') return undefined;
  const name = normalName(given);
  return name !== '' && Buffer.byteLength(name) <= MAX_NAME_BYTES && !/\p{Cc}/u.test(name) ? name : undefined;
}

/** It gives nothing for a name or a password that no user can have. */
export function usableCredentials(givenName: unknown, password: unknown): Credentials | undefined {
  const name = usableName(givenName);
  const isUsable = name !== undefined && typeof password === 'string' && isUsablePassword(password);
  return isUsable ? { name, password } : undefined;
}
