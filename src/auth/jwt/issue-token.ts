import { invalidArgument } from '../../base/errors.js';
import { anInteger, anObject, aString, checkOptions, listOf, type Rules, required } from '../../base/options.js';
import { aJwtKey, aSecret, type JwtKey, soleKey } from './jwt-keys.js';

/** The options of `issueToken`. */
export interface IssueTokenOptions {
  /** A shared secret of at least 32 bytes, for HS256. Give this or `key`. */
  secret?: string | Uint8Array;
  /** A private key. Its type decides the algorithm. */
  key?: JwtKey;
  /** Becomes `sub`, and so the principal's name. */
  subject: string;
  /** Becomes the `roles` claim. Left out by default. */
  roles?: readonly string[];
  /** 3,600 by default. A token cannot be revoked before then. */
  expiresInSeconds?: number;
  /** Names the key in the token's header. */
  kid?: string;
  issuer?: string;
  audience?: string;
  /** Further claims. The options above win over them. */
  claims?: Readonly<Record<string, unknown>>;
}

const ISSUE_TOKEN_RULES: Rules<IssueTokenOptions> = {
  secret: aSecret,
  key: aJwtKey,
  subject: required(aString),
  roles: listOf(aString),
  expiresInSeconds: anInteger(1),
  kid: aString,
  issuer: aString,
  audience: aString,
  claims: anObject,
};

/**
 * Signs a JWT that `jwtAuth` accepts.
 *
 * @example json({ token: await issueToken({ secret, subject: req.principal.name, roles: req.principal.roles }) })
 */
export async function issueToken(options: IssueTokenOptions): Promise<string> {
  checkOptions('issueToken', options, ISSUE_TOKEN_RULES);
  const { subject, roles, expiresInSeconds = 3600, kid, issuer, audience, claims } = options;
  const pinned = soleKey('issueToken', options, 'sign');
  if (pinned === undefined) throw invalidArgument('issueToken: option "secret" or "key" is needed');
  const { key, algorithms } = pinned;
  const { SignJWT } = await import('jose/jwt/sign');
  const now = Math.floor(Date.now() / 1000);
  const optional = Object.entries({ roles, iss: issuer, aud: audience }).filter(([, value]) => value !== undefined);
  return new SignJWT({
    ...claims,
    ...Object.fromEntries(optional),
    sub: subject,
    iat: now,
    exp: now + expiresInSeconds,
  })
    .setProtectedHeader({ alg: algorithms[0] as string, typ: 'JWT', ...(kid && { kid }) })
    .sign(key);
}
