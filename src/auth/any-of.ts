import { type Awaitable, andThen } from '../base/async.js';
import { invalidArgument } from '../base/errors.js';
import { aFunction, checkArgument, listOf } from '../base/options.js';
import type { Authenticator, AuthResult } from '../http/contracts.js';
import { asksFor } from '../http/credentials.js';
import { withNeeds } from '../http/needs.js';
import type { HttpRequest } from '../http/request/request.js';

type PrincipalOf<One> = One extends Authenticator<infer Who> ? Who : never;

function combine(refusals: readonly AuthResult[]): AuthResult {
  const challenge: string[] = [];
  for (const refusal of refusals) {
    if (refusal?.outcome !== 'retry') return refusal;
    challenge.push(...[refusal.challenge].flat());
  }
  return { outcome: 'retry', challenge };
}

/**
 * Tries authenticators in order, up to the first success. With none, the answer is the first
 * failure, or else a 401 that offers every challenge.
 *
 * @example anyOf(basicAuth({ users }), jwtAuth({ secret }))
 */
export function anyOf<All extends readonly Authenticator[]>(
  ...authenticators: All
): Authenticator<PrincipalOf<All[number]>> {
  checkArgument('anyOf', 'the arguments', authenticators, listOf(aFunction));
  if (authenticators.length === 0) throw invalidArgument('anyOf: at least one authenticator is needed');

  function tryNext(req: HttpRequest, refusals: readonly AuthResult[]): Awaitable<AuthResult> {
    const authenticator = authenticators[refusals.length];
    if (authenticator === undefined) return combine(refusals);
    return andThen(authenticator(req), (result) =>
      result?.outcome === 'success' ? result : tryNext(req, [...refusals, result]),
    );
  }
  return asksFor(
    { anyOf: authenticators },
    withNeeds<Authenticator>({ calls: authenticators }, (req) => tryNext(req, [])),
  ) as Authenticator<PrincipalOf<All[number]>>;
}
