import { type Awaitable, isThenable } from '../../base/async.js';
import { invalidArgument } from '../../base/errors.js';
import type { Authenticator, AuthResult } from '../../http/contracts.js';
import { replyToError } from '../../http/exchange/error-reply.js';
import type { RoutedRequest } from '../../http/exchange/routed-request.js';
import { statusReply } from '../../http/response/respond.js';
import type { Reply } from '../../http/response/response.js';
import { type Step, settle } from '../pipeline.js';

/** An authenticator, with the role lists that apply under it. The principal needs a role from each list. */
export interface Guard {
  readonly authenticator: Authenticator;
  readonly roleLists: readonly (readonly string[])[];
}

/** A route or a context, as guards see it. */
export interface Guarded {
  /** Its path as it was registered, such as `/users/:id`. */
  readonly label: string;
  readonly isContext: boolean;
  /** Those of its groups, outermost first, and then its own. */
  readonly guards: readonly Guard[];
}

/** These are plain loops, so that a guarded request allocates no closure. */
function hasAny(held: readonly string[], wanted: readonly string[]): boolean {
  for (let index = 0; index < held.length; index++) {
    if (wanted.includes(held[index] as string)) return true;
  }
  return false;
}

function hasRoles(held: readonly string[], roleLists: Guard['roleLists']): boolean {
  for (const wanted of roleLists) {
    if (!hasAny(held, wanted)) return false;
  }
  return true;
}

function guardStep({ authenticator, roleLists }: Guard, inner: Step): Step {
  function decide(result: AuthResult | undefined, req: RoutedRequest): Awaitable<Reply> {
    if (result?.outcome === 'retry') return statusReply(401, { 'www-authenticate': result.challenge });
    if (result?.outcome === 'failure') return statusReply(result.status ?? 403, result.headers);
    // Roles given as one string would be read letter by letter.
    if (
      result?.outcome !== 'success' ||
      typeof result.principal?.name !== 'string' ||
      !Array.isArray(result.principal.roles)
    ) {
      throw invalidArgument('An authenticator must return a "retry", a "failure", or a "success" with a principal');
    }
    const authenticated = req.authenticatedAs(result.principal);
    if (hasRoles(result.principal.roles, roleLists)) return inner(authenticated);
    return statusReply(403, { 'www-authenticate': result.challenge });
  }

  return (req) => {
    try {
      const result = authenticator(req);
      if (!isThenable(result)) return decide(result, req);
      const decided = Promise.resolve(result).then((later) => decide(later, req));
      return settle(decided, req);
    } catch (error) {
      return replyToError(error, req.exchange, req);
    }
  };
}

export function withGuards(guards: readonly Guard[], innermost: Step): Step {
  return guards.reduceRight((inner, guard) => guardStep(guard, inner), innermost);
}
