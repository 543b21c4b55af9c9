// Runs on a pool thread: rebuilds the request, calls the user's handler, and flattens its response.

import { AsyncLocalStorage } from 'node:async_hooks';
import { inspect } from 'node:util';
import { deferred, ignore } from '../../base/async.js';
import { invalidArgument, invalidState } from '../../base/errors.js';
import { log } from '../../base/log.js';
import { importDefault } from '../../base/require.js';
import type { BodyLimits } from '../../http/body/request-body.js';
import type { Handler } from '../../http/contracts.js';
import { MemoryRequest, type RequestData } from '../../http/exchange/memory-request.js';
import type { AdmittedRequest, Location } from '../../http/exchange/routed-request.js';
import { type Route, RoutedRequest } from '../../http/exchange/routed-request.js';
import type { Principal } from '../../http/request/request.js';
import { collect } from '../../http/response/body-stream.js';
import { HttpError } from '../../http/response/http-error.js';
import { NOT_FOUND } from '../../http/response/respond.js';
import { handlerStep } from '../pipeline.js';

export interface HandlerTask extends Location {
  readonly moduleUrl: string;
  readonly request: RequestData;
  readonly query: string;
  readonly limits: BodyLimits;
  readonly principal: Principal | undefined;
}

/** An `HttpError` would lose its class on the way to the main thread. */
export interface Refusal {
  readonly refusal: ConstructorParameters<typeof HttpError>;
}

export interface HandlerResult {
  readonly status: number;
  readonly fields: readonly string[];
  readonly body: string | Uint8Array | null;
}

/** The guards have run before the request came to this thread. */
const GUARDED_ROUTE: Route = {
  attributes: [],
  isContext: false,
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

export default function run(task: HandlerTask): Promise<HandlerResult | Refusal> {
  const { promise, resolve, reject } = deferred<HandlerResult | Refusal>();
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

function passOn(error: unknown): Refusal {
  if (!(error instanceof HttpError)) throw copyable(error);
  const { status, message, details, headers, cause } = error;
  return { refusal: [status, (copyable(details) as object) ?? message, { headers, cause: copyable(cause) }] };
}

async function answer(task: HandlerTask): Promise<HandlerResult | Refusal> {
  const handler = await importDefault(task.moduleUrl);
  if (typeof handler !== 'function') throw invalidArgument(`${task.moduleUrl} must export a handler as its default`);
  const thrown: unknown[] = [];
  const { exchange } = new MemoryRequest(task.request, {
    // The main thread has found the client already.
    resolveClient: (client) => client,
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
  const req = new RoutedRequest(exchange, GUARDED_ROUTE, task);
  req.principal = task.principal;
  const { status, headers, body } = await handlerStep(handler as Handler)(req.with({ query: task.query }));
  if (thrown.length > 0) return passOn(thrown[0]);
  const isPlain = body === null || typeof body === 'string';
  return { status, fields: headers.fields, body: isPlain ? body : new Uint8Array(await collect(body)) };
}
