import { isUtf8 } from 'node:buffer';
import { type Credentials, usableCredentials } from '../users/credentials.js';

/** RFC 7617 §2. `undefined` for another scheme, and for anything malformed, empty or too long. */
export function parseBasic(authorization: string): Credentials | undefined {
  const [, encoded] = /^basic +([a-z\d+/]+={0,2})$/i.exec(authorization) ?? [];
  if (encoded === undefined) return undefined;
  const bytes = Buffer.from(encoded, 'base64');
  const colonAt = bytes.indexOf(':');
  if (colonAt < 1 || !isUtf8(bytes)) return undefined;
  return usableCredentials(bytes.toString('utf8', 0, colonAt), bytes.toString('utf8', colonAt + 1));
}
