import { createPrivateKey, createPublicKey, createSecretKey, KeyObject } from 'node:crypto';
import { invalidArgument } from '../base/errors.js';
import { type Rule, rule } from '../base/options.js';
import { looksLikeKey, readPublicKey } from './public-keys.js';

export const JWT_ALGORITHMS = ['HS256', 'RS256', 'ES256', 'EdDSA'] as const;
export type JwtAlgorithm = (typeof JWT_ALGORITHMS)[number];

/** An RSA (RS256), P-256 (ES256) or Ed25519 (EdDSA) key as PEM, or any of these or a secret as a `KeyObject`. */
export type JwtKey = string | Uint8Array | KeyObject;

/** A key serves one algorithm, so a token's header can never turn a public key into an HMAC secret. */
export interface PinnedKey {
  readonly key: KeyObject;
  readonly algorithm: JwtAlgorithm;
}

/** RFC 7518 §3.2 and §3.3. */
const MIN_SECRET_BYTES = 32;
const MIN_RSA_BITS = 2048;

export const aJwtKey: Rule = rule(
  'PEM text or bytes, or a KeyObject',
  (value) => typeof value === 'string' || value instanceof Uint8Array || value instanceof KeyObject,
);

/** Secrets have an option of their own: a public key or a file name that was taken for one would admit anybody. */
export const aSecret: Rule = rule(
  'a string or bytes, and not a PEM key or another public key, which goes in option "key"',
  (value) => (typeof value === 'string' || value instanceof Uint8Array) && !looksLikeKey(value),
);

function toKeyObject(given: JwtKey, use: 'sign' | 'verify'): KeyObject | undefined {
  if (given instanceof KeyObject) return use === 'verify' && given.type === 'private' ? createPublicKey(given) : given;
  return use === 'sign' ? createPrivateKey(Buffer.from(given)) : readPublicKey(Buffer.from(given).toString());
}

function algorithmOf({
  type,
  symmetricKeySize = 0,
  asymmetricKeyType,
  asymmetricKeyDetails,
}: KeyObject): JwtAlgorithm | undefined {
  if (type === 'secret') return symmetricKeySize >= MIN_SECRET_BYTES ? 'HS256' : undefined;
  if (asymmetricKeyType === 'rsa')
    return (asymmetricKeyDetails?.modulusLength ?? 0) >= MIN_RSA_BITS ? 'RS256' : undefined;
  if (asymmetricKeyDetails?.namedCurve === 'prime256v1') return 'ES256';
  return asymmetricKeyType === 'ed25519' ? 'EdDSA' : undefined;
}

/** The one key that the options `secret` and `key` give, if any. */
export function soleKey(
  owner: string,
  { secret, key }: { secret?: string | Uint8Array; key?: JwtKey },
  use: 'sign' | 'verify',
): PinnedKey | undefined {
  if (secret !== undefined && key !== undefined)
    throw invalidArgument(`${owner}: give option "secret" or "key", not both`);
  if (secret !== undefined) return pinKey(`${owner}: option "secret"`, createSecretKey(Buffer.from(secret)), use);
  return key === undefined ? undefined : pinKey(`${owner}: option "key"`, key, use);
}

/** @param label Names the option in errors. */
export function pinKey(label: string, given: JwtKey, use: 'sign' | 'verify'): PinnedKey {
  let key: KeyObject | undefined;
  try {
    key = toKeyObject(given, use);
  } catch {
    // Reported below, without OpenSSL's wording.
  }
  if (key === undefined || (use === 'sign' && key.type === 'public')) {
    throw invalidArgument(
      `${label} is not a readable ${use === 'sign' ? 'private' : 'public'} key in PEM form. Option "secret" is only for a secret that nobody else knows`,
    );
  }
  const algorithm = algorithmOf(key);
  if (algorithm) return { key, algorithm };
  throw invalidArgument(
    key.type === 'secret'
      ? `${label} is too short: a secret needs at least ${MIN_SECRET_BYTES} bytes`
      : `${label} must be an RSA key of at least ${MIN_RSA_BITS} bits, a P-256 key or an Ed25519 key`,
  );
}
