import {
  aFunction,
  anInteger,
  anObject,
  aString,
  either,
  listOf,
  oneOf,
  type Rules,
  rule,
} from '../../base/options.js';
import { aRealm } from '../realm.js';
import { aJwtKey, aSecret, JWT_ALGORITHMS, type JwtAlgorithm, type JwtKey } from './jwt-keys.js';

/** The options of `jwtAuth`. */
export interface JwtAuthOptions {
  /** A shared secret of at least 32 bytes, for HS256. Whoever has it can issue tokens. */
  secret?: string | Uint8Array;
  /** A public key: the PEM or JWK itself, not a file's name. */
  key?: JwtKey;
  /** Keys by `kid`; for a secret, pass `crypto.createSecretKey(…)`. Other tokens fall to `secret` or `key`, if given. */
  keys?: Readonly<Record<string, JwtKey>>;
  /** Where a provider publishes its keys. They are fetched when needed, and tried after those given here. */
  jwksUrl?: string | URL;
  /** By default a key serves only the usual algorithm of its type. A key that fits none of these fails at start. */
  algorithms?: readonly JwtAlgorithm[];
  /** The accepted `iss`. Unchecked by default. */
  issuer?: string | readonly string[];
  /** The accepted `aud`. By default, only tokens with no `aud` pass (RFC 7519 §4.1.3). */
  audience?: string | readonly string[];
  /** A further check of a token whose signature and times are good. It must give `true`, and runs once for each token. */
  verify?: (claims: Readonly<Record<string, unknown>>) => boolean | Promise<boolean>;
  /** The claim with the roles, as a list or separated by spaces; dots reach into objects. `roles` by default. */
  rolesClaim?: string;
  /** Allowance for another machine's clock, on `exp` and `nbf`. 0 by default. */
  clockToleranceSeconds?: number;
  /** `Turnpike` by default. */
  realm?: string;
}

export const JWT_AUTH_RULES: Rules<JwtAuthOptions> = {
  secret: aSecret,
  key: aJwtKey,
  keys: anObject,
  jwksUrl: rule(
    'an HTTP or HTTPS URL with no password in it',
    (value) => /^https?:\/\/[^/@]+(\/|$)/.test(String(value)) && URL.canParse(String(value)),
  ),
  verify: aFunction,
  algorithms: listOf(oneOf(...JWT_ALGORITHMS)),
  issuer: either(aString, listOf(aString)),
  audience: either(aString, listOf(aString)),
  rolesClaim: aString,
  clockToleranceSeconds: anInteger(0),
  realm: aRealm,
};
