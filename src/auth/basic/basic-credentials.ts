import { isUtf8 } from 'node:buffer';
import { normalName } from '../../base/unicode.js';
import { isUsablePassword } from '../../threads/passwords.js';
import { MAX_NAME_BYTES } from '../users/user-names.js';

export interface Credentials {
  readonly name: string;
  readonly password: string;
}

/** RFC 7617 §2. `undefined` for another scheme, and for anything malformed, empty or too long. */
export function parseBasic(authorization: string): Credentials | undefined {
  const [, encoded] = /^basic +([a-z\d+/]+={0,2})$/i.exec(authorization) ?? [];
  if (encoded === undefined) return undefined;
  const bytes = Buffer.from(encoded, 'base64');
  const colonAt = bytes.indexOf(':');
  if (colonAt < 1 || !isUtf8(bytes)) return undefined;
  const name = normalName(bytes.toString('utf8', 0, colonAt));
  const password = bytes.toString('utf8', colonAt + 1);
  const isUsable = Buffer.byteLength(name) <= MAX_NAME_BYTES && !/\p{Cc}/u.test(name) && isUsablePassword(password);
  return isUsable ? { name, password } : undefined;
}
