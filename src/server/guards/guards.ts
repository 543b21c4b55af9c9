import { posix } from 'node:path';
import { type Awaitable, andThen } from '../../base/async.js';
import type { AdmittedRequest, RoutedRequest } from '../../http/exchange/routed-request.js';
import { statusReply } from '../../http/response/respond.js';
import type { Reply } from '../../http/response/response.js';
import type { Match } from '../../router/radix-tree.js';
import type { Step } from '../pipeline.js';
import { type Guard, type Guarded, withGuards } from './guard.js';
import { LenientReadings } from './lenient-readings.js';
import { Spellings } from './spellings.js';

/** Carries a handler's `null` out through the guards, whose steps pass on only responses. */
const NO_ANSWER = statusReply(404);

/** A handler may go by `path` or by `subpath`, and the two can be changed apart, so both count. */
function pathsOf({ path, subpath, routingKey }: RoutedRequest, { label, isContext }: Guarded): string[] {
  const prefixSegments = isContext ? label.replace(/\/$/, '').split('/').length : 0;
  const prefix = routingKey.split('/', prefixSegments).join('/');
  return [path, subpath === '' ? prefix : `${prefix}/${subpath}`].map((given) => `/${given}`.replace(/\/+/g, '/'));
}

/**
 * Decides which guards a request must pass. Mostly those are its own route's. With a guarded `/private`, and files at `/`:
 *
 * | The request | Must also pass the guard of `/private`? |
 * |---|---|
 * | `/en/private/a`, which a filter or a handler rewrites to `/private/a` | Yes. |
 * | `/x`, whose `subpath` is set to `private/a` | Yes. A subpath counts from its context's prefix. |
 * | `POST /private`, turned into a GET, where only the GET route is guarded | Yes. |
 * | `/privé` in one Unicode form, where the guard has the other | Yes, since the disk may find the file under either. |
 * | `/PRIVATE/a` or `/private%2Fa`, on its way to another server | Yes, since that server may read it as `/private/a`. |
 * | An open route `/private/login` that serves `/private/login.html` | No. It was left open under that very guard. |
 */
export class Guards {
  readonly #resolve: (method: string, path: string) => Match<Guarded>;
  readonly #spellings = new Spellings();
  readonly #readings = new LenientReadings();

  /** @param resolve Finds where routing would take a path. */
  constructor(resolve: (method: string, path: string) => Match<Guarded>) {
    this.#resolve = resolve;
  }

  /** Puts an endpoint's own guards in front of its handler, and then any others that turn out to cover the request. */
  protect(endpoint: Guarded, handler: Step): Step {
    if (endpoint.guards.length > 0) {
      this.#spellings.add(endpoint.label);
      this.#readings.add(endpoint.label);
    }
    return withGuards(endpoint.guards, (req) => this.admit(req, endpoint, handler));
  }

  /** Whether guards other than its endpoint's may cover the request. If not, `admit` does no work. */
  mayHaveFurtherGuards({ standing, path }: RoutedRequest): boolean {
    return standing === 'as routed' ? this.#spellings.mayDiffer(path) : standing === 'rewritten';
  }

  /** Runs `step` behind the guards that cover the request as it now is, other than those of its endpoint. */
  admit<Answer extends Reply | null>(
    req: RoutedRequest,
    endpoint: Guarded,
    step: (req: AdmittedRequest) => Awaitable<Answer>,
  ): Awaitable<Answer | Reply> {
    if (!this.mayHaveFurtherGuards(req)) return step(req as AdmittedRequest);
    const inner: Step = (passed) => andThen(step(passed.asAdmitted()), (answer) => answer ?? NO_ANSWER);
    const outcome = withGuards(this.#further(req, endpoint, pathsOf(req, endpoint)), inner)(req);
    return andThen(outcome, (reply) => (reply === NO_ANSWER ? (null as Answer) : reply));
  }

  /** Runs `step` behind the guards of every other path that another server may take the request's for. */
  admitAnyReading(req: RoutedRequest, endpoint: Guarded, step: Step): Awaitable<Reply> {
    if (!this.#readings.mayDiffer(req.path) && req.path.endsWith(req.subpath)) return step(req);
    const readings = [...new Set(pathsOf(req, endpoint))].flatMap((path) => this.#readings.of(path));
    return withGuards(this.#further(req, endpoint, readings), step)(req);
  }

  #further(req: RoutedRequest, { guards }: Guarded, paths: readonly string[]): Guard[] {
    const covering = paths
      .flatMap((path) => [...this.#spellings.of(posix.normalize(path))])
      .flatMap((path) => this.#guardsOf(path, req));
    return [...new Set(covering)].filter((guard) => !guards.includes(guard));
  }

  #guardsOf(path: string, { method, routingKey }: RoutedRequest): readonly Guard[] {
    const { value, length } = this.#resolve(method, path);
    // An open route `/private/login` inside a guarded context `/private` was left open on purpose, so that guard is skipped.
    const isException = value.isContext && `${routingKey}/`.startsWith(path.slice(0, length).replace(/\/?$/, '/'));
    return isException ? [] : value.guards;
  }
}
