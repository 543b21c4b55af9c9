import type { JWTPayload } from 'jose';
import { invalidArgument } from '../../base/errors.js';
import { checkArgument } from '../../base/options.js';
import { aJwtKey, type PinnedKey, pinKey, soleKey } from './jwt-keys.js';
import { KeySet } from './key-set.js';
import type { JwtAuthOptions } from './options.js';

/** Decoders forgive padding, spaces and spare bits, which would give one token many spellings (RFC 7515 §2). */
function isWellFormed(token: string): boolean {
  const [, signature] = /^[\w-]+\.[\w-]+\.([\w-]+)$/.exec(token) ?? [];
  return signature !== undefined && Buffer.from(signature, 'base64url').toString('base64url') === signature;
}

/** Checks a token's signature and its standard claims. */
export class TokenCheck {
  readonly keySet: KeySet | undefined;
  readonly #options: JwtAuthOptions;
  readonly #keys = new Map<unknown, PinnedKey>();
  readonly #fallback: PinnedKey | undefined;

  constructor(options: JwtAuthOptions, onKeyWithdrawn: () => void) {
    const { keys = {}, jwksUrl, algorithms } = options;
    for (const [kid, key] of Object.entries(keys)) {
      checkArgument('jwtAuth', `the key "${kid}"`, key, aJwtKey);
      this.#keys.set(kid, pinKey(`jwtAuth: the key "${kid}"`, key, 'verify', algorithms));
    }
    this.#options = options;
    this.#fallback = soleKey('jwtAuth', options, 'verify');
    this.keySet = jwksUrl === undefined ? undefined : new KeySet(new URL(jwksUrl), algorithms, onKeyWithdrawn);
    if (this.#keys.size === 0 && !this.#fallback && !this.keySet) {
      throw invalidArgument('jwtAuth: option "jwksUrl", "secret", "key" or "keys" is needed');
    }
  }

  /** Rejects with the reason, which never quotes the token. It resolves with nothing if the key set cannot be had. */
  async claimsOf(token: string): Promise<(JWTPayload & { sub: string; exp: number }) | undefined> {
    if (!isWellFormed(token)) throw new Error('it is not three parts in base64url');
    const [{ jwtVerify }, { decodeProtectedHeader }] = await Promise.all([
      import('jose/jwt/verify'),
      import('jose/decode/protected_header'),
    ]);
    const { kid, alg } = decodeProtectedHeader(token);
    const pinned = await this.#keyFor(kid, alg === 'Ed25519' ? 'EdDSA' : alg);
    if (pinned === undefined && this.keySet?.isAvailable === false) return undefined;
    if (pinned === undefined) throw new Error('no key has its "kid" and "alg"');

    const { issuer, audience, clockToleranceSeconds = 0 } = this.#options;
    const { payload } = await jwtVerify<{ exp: number }>(token, pinned.key, {
      // "Ed25519" is the newer name of EdDSA on the one curve that is accepted (RFC 9864).
      algorithms: pinned.algorithms.flatMap((name) => (name === 'EdDSA' ? [name, 'Ed25519'] : name)),
      requiredClaims: ['exp'],
      issuer: issuer === undefined ? undefined : [issuer].flat(),
      audience: audience === undefined ? undefined : [audience].flat(),
      clockTolerance: clockToleranceSeconds,
    });
    if (audience === undefined && payload.aud !== undefined)
      throw new Error('it has an "aud", and option "audience" is not set');
    if (typeof payload.sub !== 'string' || payload.sub === '') throw new Error('it has no "sub"');
    return { ...payload, sub: payload.sub };
  }

  async #keyFor(kid: unknown, algorithm: unknown): Promise<PinnedKey | undefined> {
    const fallback = this.#fallback;
    const known = this.#keys.get(kid);
    if (known || this.keySet === undefined) return known ?? fallback;
    const fits = fallback?.algorithms.some((name) => name === algorithm) ? fallback : undefined;
    return fits && kid === undefined ? fits : ((await this.keySet.find(kid, algorithm)) ?? fits);
  }
}
