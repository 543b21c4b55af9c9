// The session cookie is a stored format: what one release has set, every later one must open.
// Version 1 is "v1." and a compact JWE (RFC 7516; "dir" with A256GCM) of a `Ticket` as JSON.
// A release ignores the fields that it does not know. So a field can be added without a new version, and machines of two
// releases then still open each other's cookies during a deploy.
import { hkdfSync, webcrypto } from 'node:crypto';

const VERSION = 'v1.';
const KEY_PURPOSE = 'turnpike session cookie v1';
const ALGORITHMS = { keyManagementAlgorithms: ['dir'], contentEncryptionAlgorithms: ['A256GCM'] };

/** What a session cookie holds. The times are Unix milliseconds. */
export interface Ticket {
  readonly id: string;
  readonly name: string;
  /** A digest of the user's password hash, or of no text, so that a new password ends the session. */
  readonly stamp: string;
  /** A digest of the record's `stamp`, if it has one. It is kept apart, since release 0.1 computes `stamp` from the hash alone. */
  readonly recordStamp?: string | undefined;
  readonly issuedAt: number;
  readonly expiresAt: number;
  /** The application's own JSON. */
  readonly data?: unknown;
}

function keyFrom(secret: string | Uint8Array): Promise<webcrypto.CryptoKey> {
  const bytes = hkdfSync('sha256', secret, '', KEY_PURPOSE, 32);
  return webcrypto.subtle.importKey('raw', bytes, 'AES-GCM', false, ['encrypt', 'decrypt']);
}

/** Seals with the first secret, and opens with any. */
export class Seal {
  readonly #keys: Promise<webcrypto.CryptoKey[]>;
  readonly #jose = import('jose');

  constructor(secrets: readonly (string | Uint8Array)[]) {
    this.#keys = Promise.all(secrets.map(keyFrom));
  }

  async close(ticket: Ticket): Promise<string> {
    const [{ CompactEncrypt }, [key]] = await Promise.all([this.#jose, this.#keys]);
    const content = new CompactEncrypt(Buffer.from(JSON.stringify(ticket)));
    return (
      VERSION + (await content.setProtectedHeader({ alg: 'dir', enc: 'A256GCM' }).encrypt(key as webcrypto.CryptoKey))
    );
  }

  async open(cookie: string): Promise<Ticket | undefined> {
    if (!cookie.startsWith(VERSION)) return undefined;
    const [{ compactDecrypt }, keys] = await Promise.all([this.#jose, this.#keys]);
    for (const key of keys) {
      const opened = await compactDecrypt(cookie.slice(VERSION.length), key, ALGORITHMS).catch(() => undefined);
      if (opened) return JSON.parse(Buffer.from(opened.plaintext).toString()) as Ticket;
    }
    return undefined;
  }
}
