import type { JWTPayload } from 'jose';
import { atTime } from '../../base/async.js';
import { codeOf, messageOf } from '../../base/errors.js';
import { createLru } from '../../base/libraries.js';
import { debugLog } from '../../base/log.js';
import { checkOptions } from '../../base/options.js';
import type { Authenticator, AuthResult } from '../../http/contracts.js';
import { asksFor } from '../../http/credentials.js';
import { loginWatchers } from '../../http/exchange/logins.js';
import { routed } from '../../http/exchange/routed-request.js';
import { quoted } from '../../http/headers/headers.js';
import { withNeeds } from '../../http/needs.js';
import { deepFreeze } from '../frozen.js';
import { DEFAULT_REALM } from '../realm.js';
import { JWT_AUTH_RULES, type JwtAuthOptions } from './options.js';
import { TokenCheck } from './token-check.js';

const NO_KEYS: AuthResult = { outcome: 'failure', status: 503, headers: { 'retry-after': 5 } };
const CACHE_ENTRIES = 10_000;
const CACHE_CHARACTERS = 16 * 1024 * 1024;
/** Hashing a whole token for the lookup costs more than comparing it afterwards; its signature ends with these. */
const KEY_CHARACTERS = 24;

interface VerifiedToken {
  readonly authorization: string;
  readonly result: AuthResult;
  readonly expiresAtMs: number;
}

function rolesIn(claims: JWTPayload, claim: string): string[] {
  const reachInto = (outer: unknown, name: string): unknown => (outer as Record<string, unknown> | undefined)?.[name];
  const value = claims[claim] ?? claim.split('.').reduce(reachInto, claims);
  if (typeof value === 'string') return value.split(' ').filter(Boolean);
  return Array.isArray(value) ? value.filter((role) => typeof role === 'string') : [];
}

/**
 * Bearer authentication (RFC 6750) with signed JWTs. A token needs `sub` and `exp`. It is verified
 * once, and then answered from a cache until it expires.
 *
 * @example jwtAuth({ key: publicKeyPem, issuer: 'https://id.example', audience: 'shop' })
 */
export function jwtAuth(options: JwtAuthOptions): Authenticator {
  checkOptions('jwtAuth', options, JWT_AUTH_RULES);
  const { rolesClaim = 'roles', realm = DEFAULT_REALM, clockToleranceSeconds = 0 } = options;
  const challenge = `Bearer realm=${quoted(realm)}`;
  const noToken: AuthResult = { outcome: 'retry', challenge };
  const verified = createLru<VerifiedToken>({
    max: CACHE_ENTRIES,
    maxSize: CACHE_CHARACTERS,
    sizeCalculation: ({ authorization }) => authorization.length,
  });
  let withdrawals = 0;
  const check = new TokenCheck(options, () => {
    withdrawals++;
    verified.clear();
  });

  function refuse(reason: unknown): AuthResult {
    debugLog.info(`A token was refused: ${messageOf(reason)}`);
    const why = codeOf(reason) === 'ERR_JWT_EXPIRED' ? 'has expired' : 'is not valid';
    return { outcome: 'retry', challenge: `${challenge}, error="invalid_token", error_description="The token ${why}"` };
  }

  async function verify(authorization: string): Promise<AuthResult> {
    const withdrawalsBefore = withdrawals;
    let claims: Awaited<ReturnType<TokenCheck['claimsOf']>>;
    try {
      claims = deepFreeze(await check.claimsOf(authorization.slice('Bearer'.length).trimStart()));
    } catch (error) {
      return refuse(error);
    }
    if (claims === undefined) return NO_KEYS;
    if (options.verify && (await options.verify(claims)) !== true) return refuse('option "verify" did not give true');
    const principal = deepFreeze({ name: claims.sub, realm, roles: rolesIn(claims, rolesClaim), claims });
    const result: AuthResult = { outcome: 'success', principal, challenge: `${challenge}, error="insufficient_scope"` };
    const expiresAtMs = (claims.exp + clockToleranceSeconds) * 1000;
    const token = { authorization, result, expiresAtMs };
    // The claims are the key, so that an application's copy of this principal is found too.
    loginWatchers.set(claims, (onEnd) => atTime(expiresAtMs, onEnd));
    // Its key may have been withdrawn while it was being checked.
    if (withdrawals === withdrawalsBefore) verified.set(authorization.slice(-KEY_CHARACTERS), token);
    return result;
  }

  const authenticate = withNeeds<Authenticator>({ atOnce: ['headers'] }, (given) => {
    const req = routed(given);
    const authorization = req.firstHeader('authorization');
    const known = verified.get(authorization.slice(-KEY_CHARACTERS));
    const now = Date.now();
    check.keySet?.refreshIfStale(now);
    if (known?.authorization === authorization && now < known.expiresAtMs)
      return req.exchange.logins.note(known.result);
    return /^bearer( |$)/i.test(authorization) ? req.exchange.logins.note(verify(authorization)) : noToken;
  });
  return asksFor('bearer', authenticate);
}
