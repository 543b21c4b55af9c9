import { createPrivateKey, createPublicKey, createSecretKey, type JsonWebKey, KeyObject } from 'node:crypto';
import { invalidArgument } from '../../base/errors.js';
import { type Rule, rule } from '../../base/options.js';
import { looksLikeKey, readPublicKey } from './public-keys.js';

const SECRET_BYTES = { HS256: 32, HS384: 48, HS512: 64 };
const RSA_ALGORITHMS = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'] as const;
const CURVES = { prime256v1: 'ES256', secp384r1: 'ES384', secp521r1: 'ES512' } as const;
/** RFC 7518 §3.3. */
const MIN_RSA_BITS = 2048;

export const JWT_ALGORITHMS = [
  'HS256',
  'HS384',
  'HS512',
  ...RSA_ALGORITHMS,
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
] as const;
export type JwtAlgorithm = (typeof JWT_ALGORITHMS)[number];

/** An RSA, elliptic-curve or Ed25519 key as PEM or as a JWK, or any of these or a secret as a `KeyObject`. */
export type JwtKey = string | Uint8Array | KeyObject | { readonly kty?: string };

/** A key serves only algorithms of its own type, so a token's header can never turn a public key into an HMAC secret. */
export interface PinnedKey {
  readonly key: KeyObject;
  /** There is at least one, and the first is the one to sign with. */
  readonly algorithms: readonly JwtAlgorithm[];
}

type Use = 'sign' | 'verify';

function isJwk(value: unknown): value is JsonWebKey {
  return typeof (value as JsonWebKey | null)?.kty === 'string';
}

export const aJwtKey: Rule = rule(
  'PEM text or bytes, a JWK, or a KeyObject',
  (value) => typeof value === 'string' || value instanceof Uint8Array || value instanceof KeyObject || isJwk(value),
);

/** Secrets have an option of their own: a public key or a file name that was taken for one would admit anybody. */
export const aSecret: Rule = rule(
  'a string or bytes, and not a PEM key or another public key, which goes in option "key"',
  (value) => (typeof value === 'string' || value instanceof Uint8Array) && !looksLikeKey(value),
);

function toKeyObject(given: JwtKey, use: Use): KeyObject | undefined {
  if (given instanceof KeyObject) return use === 'verify' && given.type === 'private' ? createPublicKey(given) : given;
  if (isJwk(given)) {
    if (given.kty === 'oct') return createSecretKey(Buffer.from(String(given.k), 'base64url'));
    return (use === 'sign' ? createPrivateKey : createPublicKey)({ key: given, format: 'jwk' });
  }
  const bytes = Buffer.from(given as string | Uint8Array);
  return use === 'sign' ? createPrivateKey(bytes) : readPublicKey(bytes.toString());
}

/** All that the key is fit for, with its default first. A secret must be as long as its digest (RFC 7518 §3.2). */
function algorithmsOf({
  type,
  symmetricKeySize = 0,
  asymmetricKeyType,
  asymmetricKeyDetails,
}: KeyObject): JwtAlgorithm[] {
  const { modulusLength = 0, namedCurve } = asymmetricKeyDetails ?? {};
  if (type === 'secret')
    return (['HS256', 'HS384', 'HS512'] as const).filter((name) => symmetricKeySize >= SECRET_BYTES[name]);
  if (asymmetricKeyType === 'rsa') return modulusLength >= MIN_RSA_BITS ? [...RSA_ALGORITHMS] : [];
  const algorithm = asymmetricKeyType === 'ed25519' ? 'EdDSA' : CURVES[namedCurve as keyof typeof CURVES];
  return algorithm ? [algorithm] : [];
}

/** The one key that the options `secret` and `key` give, if any. */
export function soleKey(
  owner: string,
  { secret, key, algorithms }: { secret?: string | Uint8Array; key?: JwtKey; algorithms?: readonly JwtAlgorithm[] },
  use: Use,
): PinnedKey | undefined {
  if (secret !== undefined && key !== undefined)
    throw invalidArgument(`${owner}: give option "secret" or "key", not both`);
  if (secret !== undefined)
    return pinKey(`${owner}: option "secret"`, createSecretKey(Buffer.from(secret)), use, algorithms);
  return key === undefined ? undefined : pinKey(`${owner}: option "key"`, key, use, algorithms);
}

/**
 * @param label Names the option in errors.
 * @param listed Without it, a key serves the one algorithm that its JWK names, or the usual one of its type.
 */
export function pinKey(label: string, given: JwtKey, use: Use, listed?: readonly JwtAlgorithm[]): PinnedKey {
  let key: KeyObject | undefined;
  try {
    key = toKeyObject(given, use);
  } catch {
    // It is reported below, without OpenSSL's wording.
  }
  if (key === undefined || (use === 'sign' && key.type === 'public')) {
    throw invalidArgument(
      `${label} is not a readable ${use === 'sign' ? 'private' : 'public'} key in PEM or JWK form. Option "secret" is only for a secret that nobody else knows`,
    );
  }
  const possible = algorithmsOf(key);
  if (possible.length === 0) {
    throw invalidArgument(
      key.type === 'secret'
        ? `${label} is too short: a secret needs at least ${SECRET_BYTES.HS256} bytes`
        : `${label} must be an RSA key of at least ${MIN_RSA_BITS} bits, a P-256, P-384 or P-521 key, or an Ed25519 key`,
    );
  }
  // "Ed25519" is the newer name of EdDSA on that curve.
  const named = isJwk(given) && given.alg !== 'Ed25519' ? given.alg : undefined;
  const fitting = named === undefined ? possible : possible.filter((algorithm) => algorithm === named);
  const algorithms = listed ? fitting.filter((algorithm) => listed.includes(algorithm)) : fitting.slice(0, 1);
  if (algorithms.length > 0) return { key, algorithms };
  if (fitting.length === 0) throw invalidArgument(`${label} names an algorithm that does not fit it`);
  throw invalidArgument(`${label} is for ${fitting.join(', ')}, which option "algorithms" does not list`);
}
