import { posix } from 'node:path';
import { type Awaitable, andThen } from '../../base/async.js';
import type { AdmittedRequest, RoutedRequest } from '../../http/exchange/routed-request.js';
import { statusReply } from '../../http/response/respond.js';
import type { Reply } from '../../http/response/response.js';
import type { Match } from '../../router/radix-tree.js';
import type { Step } from '../pipeline.js';
import { type Guard, type Guarded, withGuards } from './guard.js';
import { Spellings } from './spellings.js';

/** Carries a handler's `null` out through the guards, whose steps pass on only responses. */
const NO_ANSWER = statusReply(404);

/**
 * Decides which guards a request must pass. Mostly those are its own route's. With a guarded `/private`, and files at `/`:
 *
 * | The request | Must also pass the guard of `/private`? |
 * |---|---|
 * | `/en/private/a`, which a filter or a handler rewrites to `/private/a` | Yes. |
 * | `/x`, whose `subpath` is set to `private/a` | Yes. A subpath counts from its context's prefix. |
 * | `POST /private`, turned into a GET, where only the GET route is guarded | Yes. |
 * | `/privé` in one Unicode form, where the guard has the other | Yes, since the disk may find the file under either. |
 * | An open route `/private/login` that serves `/private/login.html` | No. It was left open under that very guard. |
 */
export class Guards {
  readonly #resolve: (method: string, path: string) => Match<Guarded>;
  readonly #spellings = new Spellings();

  /** @param resolve Finds where routing would take a path. */
  constructor(resolve: (method: string, path: string) => Match<Guarded>) {
    this.#resolve = resolve;
  }

  /** Puts an endpoint's own guards in front of its handler, and then any others that turn out to cover the request. */
  protect(endpoint: Guarded, handler: Step): Step {
    if (endpoint.guards.length > 0) this.#spellings.add(endpoint.label);
    return withGuards(endpoint.guards, (req) => this.admit(req, endpoint, handler));
  }

  mayHaveFurther({ standing, path }: RoutedRequest): boolean {
    return standing === 'as routed' ? this.#spellings.mayDiffer(path) : standing === 'rewritten';
  }

  /** Runs `step` behind the guards that cover the request as it now is, other than those of its endpoint. */
  admit<Answer extends Reply | null>(
    req: RoutedRequest,
    endpoint: Guarded,
    step: (req: AdmittedRequest) => Awaitable<Answer>,
  ): Awaitable<Answer | Reply> {
    if (!this.mayHaveFurther(req)) return step(req as AdmittedRequest);
    const inner: Step = (passed) => andThen(step(passed.asAdmitted()), (answer) => answer ?? NO_ANSWER);
    const outcome = withGuards(this.#further(req, endpoint), inner)(req);
    return andThen(outcome, (reply) => (reply === NO_ANSWER ? (null as Answer) : reply));
  }

  /** A handler may go by `path` or by `subpath`, and the two can be changed apart, so both count. */
  #further(req: RoutedRequest, { label, isContext, guards }: Guarded): Guard[] {
    const prefixSegments = isContext ? label.replace(/\/$/, '').split('/').length : 0;
    const prefix = req.routingKey.split('/', prefixSegments).join('/');
    const covering = [req.path, req.subpath === '' ? prefix : `${prefix}/${req.subpath}`]
      .flatMap((path) => [...this.#spellings.of(posix.normalize(`/${path}`))])
      .flatMap((path) => this.#guardsOf(path, req));
    return [...new Set(covering)].filter((guard) => !guards.includes(guard));
  }

  #guardsOf(path: string, { method, routingKey }: RoutedRequest): readonly Guard[] {
    const { value, length } = this.#resolve(method, path);
    // If this context covers the path that was sent too, the request's own route was made an exception to it.
    const isException = value.isContext && `${routingKey}/`.startsWith(path.slice(0, length).replace(/\/?$/, '/'));
    return isException ? [] : value.guards;
  }
}
