import type { JWTPayload } from 'jose';
import { codeOf, invalidArgument } from '../base/errors.js';
import { createLru } from '../base/lru.js';
import {
  anInteger,
  anObject,
  aString,
  checkArgument,
  checkOptions,
  either,
  listOf,
  oneOf,
  type Rules,
} from '../base/options.js';
import type { Authenticator, AuthResult } from '../http/contracts.js';
import { quoted } from '../http/headers.js';
import { header, withNeeds } from '../http/needs.js';
import { routed } from '../http/routed-request.js';
import {
  aJwtKey,
  aSecret,
  JWT_ALGORITHMS,
  type JwtAlgorithm,
  type JwtKey,
  type PinnedKey,
  pinKey,
  soleKey,
} from './jwt-keys.js';
import { aRealm, DEFAULT_REALM } from './realm.js';

/** The options of `jwtAuth`. */
export interface JwtAuthOptions {
  /** A shared secret of at least 32 bytes, for HS256. Whoever has it can issue tokens. */
  secret?: string | Uint8Array;
  /** A public key: the PEM itself, not a file's name. */
  key?: JwtKey;
  /** Keys by `kid`; for a secret, pass `crypto.createSecretKey(…)`. Other tokens fall to `secret` or `key`, if given. */
  keys?: Readonly<Record<string, JwtKey>>;
  /** Each key is pinned to the one algorithm of its type. If this is given, a key of another type fails at start. */
  algorithms?: readonly JwtAlgorithm[];
  /** The accepted `iss`. Unchecked by default. */
  issuer?: string | readonly string[];
  /** The accepted `aud`. By default, only tokens with no `aud` pass (RFC 7519 §4.1.3). */
  audience?: string | readonly string[];
  /** The claim with the roles, as a list or separated by spaces; dots reach into objects. `roles` by default. */
  rolesClaim?: string;
  /** Allowance for another machine's clock, on `exp` and `nbf`. 0 by default. */
  clockToleranceSeconds?: number;
  /** `Turnpike` by default. */
  realm?: string;
}

const JWT_AUTH_RULES: Rules<JwtAuthOptions> = {
  secret: aSecret,
  key: aJwtKey,
  keys: anObject,
  algorithms: listOf(oneOf(...JWT_ALGORITHMS)),
  issuer: either(aString, listOf(aString)),
  audience: either(aString, listOf(aString)),
  rolesClaim: aString,
  clockToleranceSeconds: anInteger(0),
  realm: aRealm,
};

const CACHE_ENTRIES = 10_000;
const CACHE_CHARACTERS = 16 * 1024 * 1024;
/** Hashing a whole token for the lookup costs more than comparing it afterwards; its signature ends with these. */
const KEY_CHARACTERS = 24;

interface VerifiedToken {
  readonly authorization: string;
  readonly result: AuthResult;
  readonly expiresAtMs: number;
}

function keysOf(options: JwtAuthOptions): Map<string | undefined, PinnedKey> {
  const keys = new Map<string | undefined, PinnedKey>();
  for (const [kid, key] of Object.entries(options.keys ?? {})) {
    checkArgument('jwtAuth', `the key "${kid}"`, key, aJwtKey);
    keys.set(kid, pinKey(`jwtAuth: the key "${kid}"`, key, 'verify'));
  }
  const fallback = soleKey('jwtAuth', options, 'verify');
  if (fallback) keys.set(undefined, fallback);
  if (keys.size === 0) throw invalidArgument('jwtAuth: option "secret", "key" or "keys" is needed');
  for (const { algorithm } of keys.values()) {
    if (options.algorithms?.includes(algorithm) === false) {
      throw invalidArgument(`jwtAuth: a key is for ${algorithm}, which option "algorithms" does not list`);
    }
  }
  return keys;
}

/** Decoders forgive padding, spaces and spare bits, which would give one token many spellings (RFC 7515 §2). */
function isWellFormed(token: string): boolean {
  const [, signature] = /^[\w-]+\.[\w-]+\.([\w-]+)$/.exec(token) ?? [];
  return signature !== undefined && Buffer.from(signature, 'base64url').toString('base64url') === signature;
}

function rolesIn(claims: JWTPayload, claim: string): string[] {
  const reachInto = (outer: unknown, name: string): unknown => (outer as Record<string, unknown> | undefined)?.[name];
  const value = claims[claim] ?? claim.split('.').reduce(reachInto, claims);
  if (typeof value === 'string') return value.split(' ').filter(Boolean);
  return Array.isArray(value) ? value.filter((role) => typeof role === 'string') : [];
}

function deepFreeze<T>(value: T): T {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}

/**
 * Bearer authentication (RFC 6750) with signed JWTs. A token needs `sub` and `exp`. It is verified
 * once, and then answered from a cache until it expires.
 *
 * @example jwtAuth({ key: publicKeyPem, issuer: 'https://id.example', audience: 'shop' })
 */
export function jwtAuth(options: JwtAuthOptions): Authenticator {
  checkOptions('jwtAuth', options, JWT_AUTH_RULES);
  const { issuer, audience, rolesClaim = 'roles', clockToleranceSeconds = 0, realm = DEFAULT_REALM } = options;
  const keys = keysOf(options);
  const challenge = `Bearer realm=${quoted(realm)}`;
  const noToken: AuthResult = { outcome: 'retry', challenge };
  const invalid = (why: string): AuthResult => ({
    outcome: 'retry',
    challenge: `${challenge}, error="invalid_token", error_description="The token ${why}"`,
  });
  const verified = createLru<VerifiedToken>({
    max: CACHE_ENTRIES,
    maxSize: CACHE_CHARACTERS,
    sizeCalculation: ({ authorization }) => authorization.length,
  });

  async function claimsOf(token: string): Promise<JWTPayload | undefined> {
    if (!isWellFormed(token)) return undefined;
    const [{ jwtVerify }, { decodeProtectedHeader }] = await Promise.all([
      import('jose/jwt/verify'),
      import('jose/decode/protected_header'),
    ]);
    const pinned = keys.get(decodeProtectedHeader(token).kid) ?? keys.get(undefined);
    if (pinned === undefined) return undefined;
    const { payload } = await jwtVerify(token, pinned.key, {
      algorithms: [pinned.algorithm],
      requiredClaims: ['exp'],
      issuer: issuer === undefined ? undefined : [issuer].flat(),
      audience: audience === undefined ? undefined : [audience].flat(),
      clockTolerance: clockToleranceSeconds,
    });
    return audience === undefined && payload.aud !== undefined ? undefined : payload;
  }

  async function verify(authorization: string): Promise<AuthResult> {
    let claims: JWTPayload | undefined;
    try {
      claims = await claimsOf(authorization.slice('Bearer'.length).trimStart());
    } catch (error) {
      if (codeOf(error) === 'ERR_JWT_EXPIRED') return invalid('has expired');
    }
    if (typeof claims?.sub !== 'string' || claims.sub === '') return invalid('is not valid');
    const principal = deepFreeze({ name: claims.sub, realm, roles: rolesIn(claims, rolesClaim), claims });
    const result: AuthResult = { outcome: 'success', principal, challenge: `${challenge}, error="insufficient_scope"` };
    verified.set(authorization.slice(-KEY_CHARACTERS), {
      authorization,
      result,
      expiresAtMs: (claims.exp ?? 0) * 1000,
    });
    return result;
  }

  return withNeeds<Authenticator>({ atOnce: header('authorization') }, (req) => {
    const authorization = routed(req).firstHeader('authorization');
    const known = verified.get(authorization.slice(-KEY_CHARACTERS));
    if (known?.authorization === authorization && Date.now() < known.expiresAtMs) return known.result;
    return /^bearer( |$)/i.test(authorization) ? verify(authorization) : noToken;
  });
}
