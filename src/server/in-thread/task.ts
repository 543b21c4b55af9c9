// Runs on a pool thread: rebuilds the request, calls the user's handler, and flattens its response.

import { AsyncLocalStorage } from 'node:async_hooks';
import { inspect } from 'node:util';
import { deferred, ignore } from '../../base/async.js';
import { invalidArgument, invalidState } from '../../base/errors.js';
import { log } from '../../base/log.js';
import type { Fields } from '../../base/log-lines.js';
import { importDefault } from '../../base/require.js';
import type { BodyLimits } from '../../http/body/request-body.js';
import type { Handler } from '../../http/contracts.js';
import { MemoryRequest, type RequestData } from '../../http/exchange/memory-request.js';
import type { AdmittedRequest, Location } from '../../http/exchange/routed-request.js';
import { type Route, RoutedRequest } from '../../http/exchange/routed-request.js';
import { HeaderList } from '../../http/headers/headers.js';
import type { Principal } from '../../http/request/request.js';
import { collect } from '../../http/response/body-stream.js';
import { HttpError } from '../../http/response/http-error.js';
import { NOT_FOUND } from '../../http/response/respond.js';
import { contextFrom, runWith } from '../../tracing/sdk.js';
import { handlerStep } from '../pipeline.js';

export interface HandlerTask extends Location {
  readonly moduleUrl: string;
  readonly request: RequestData;
  readonly query: string;
  readonly limits: BodyLimits;
  readonly principal: Principal | undefined;
  readonly route: string | undefined;
  readonly logFields: Fields | undefined;
  readonly trace: { readonly id: string | undefined; readonly headers: Record<string, string> } | undefined;
}

/** An `HttpError` would lose its class on the way to the main thread. */
interface Refusal {
  readonly refusal: ConstructorParameters<typeof HttpError>;
}

interface Answer {
  readonly status: number;
  readonly fields: readonly string[];
  readonly body: string | Uint8Array | null;
}

type Outcome = Answer | Refusal | { readonly thrown: unknown };

/** The fields of `req.log` come back whatever the outcome. */
export type HandlerResult = Outcome & { readonly logFields: Fields | undefined };

/** The guards have run before the request came to this thread. */
const GUARDED_ROUTE: Omit<Route, 'path'> = {
  attributes: [],
  isContext: false,
  admitAnyReading: (req, step) => step(req),
  admit: (req, step) => step(req as AdmittedRequest),
};

interface Call {
  isOver: boolean;
  fail(error: unknown): void;
}

const calls = new AsyncLocalStorage<Call>();

/** Left to Node, a stray throw would end the thread, and so fail whichever request was running on it by then. */
function onStrayError(error: unknown): void {
  const call = calls.getStore();
  if (call?.isOver === false) call.fail(error);
  else log.error('An inThread handler threw after its response', error);
}

process.on('uncaughtException', onStrayError).on('unhandledRejection', onStrayError);

export default function run(task: HandlerTask): Promise<HandlerResult> {
  const { promise, resolve, reject } = deferred<HandlerResult>();
  const call: Call = { isOver: false, fail: reject };
  calls.run(call, answer, task).then(resolve, reject);
  return promise.finally(() => {
    call.isOver = true;
  });
}

function copyable(value: unknown): unknown {
  try {
    return structuredClone(value);
  } catch {
    return inspect(value);
  }
}

function passOn(error: unknown): Outcome {
  if (!(error instanceof HttpError)) return { thrown: copyable(error) };
  const { status, message, details, headers, cause } = error;
  return { refusal: [status, (copyable(details) as object) ?? message, { headers, cause: copyable(cause) }] };
}

async function answer(task: HandlerTask): Promise<HandlerResult> {
  const handler = await importDefault(task.moduleUrl);
  if (typeof handler !== 'function') throw invalidArgument(`${task.moduleUrl} must export a handler as its default`);
  const thrown: unknown[] = [];
  const { exchange } = new MemoryRequest(task.request, {
    // The main thread has found the client already.
    resolveClient: (client) => client,
    allowsTracing: false,
    // It also logs a throw, and shows it to the application's hooks.
    askHooks: (error) => {
      thrown.push(error);
      return NOT_FOUND;
    },
    keepOpen: () => ignore,
    takePermit: () => {
      throw invalidState('rateLimit cannot run on a pool thread');
    },
  });
  exchange.readableBody.limits = task.limits;
  exchange.log.fields = task.logFields;
  const { trace, principal } = task;
  // The span stays on the main thread, which records a throw.
  exchange.trace = trace && { id: trace.id, headers: () => trace.headers, recordError: ignore };
  const asRouted = new RoutedRequest(exchange, { ...GUARDED_ROUTE, path: task.route }, task);
  const req = (principal ? asRouted.authenticatedAs(principal) : asRouted).with({ query: task.query });
  const respond = async (): Promise<Outcome> => {
    const { status, headers, body } = await handlerStep(handler as Handler)(req);
    if (thrown.length > 0) return passOn(thrown[0]);
    const isPlain = body === null || typeof body === 'string';
    return { status, fields: headers.fields, body: isPlain ? body : new Uint8Array(await collect(body)) };
  };
  // An SDK that came by `--import` runs on this thread too, and its spans then join the request's trace.
  const outcome = await (trace ? runWith(contextFrom(HeaderList.EMPTY.with(trace.headers)), respond) : respond());
  return { ...outcome, logFields: exchange.logFields };
}
