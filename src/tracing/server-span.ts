import type { Context, Span, SpanKind, SpanStatusCode, Tracer } from '@opentelemetry/api';
import { log } from '../base/log.js';
import { asText } from '../base/log-lines.js';
import type { Exchange } from '../http/exchange/exchange.js';
import type { Trace } from '../http/exchange/trace.js';
import type { Reply } from '../http/response/response.js';
import { errorType, requestAttributes, spanName } from './conventions.js';
import { contextFrom, hasSpan, headersFor, registeredTracer, runWith, withSpan } from './sdk.js';

const SERVER: SpanKind.SERVER = 1;
const ERROR: SpanStatusCode.ERROR = 2;
const NO_TRACE_ID = '0'.repeat(32);

let failedTracer: Tracer | undefined;

/** Samplers, processors and propagators are the application's code. One that throws would do so at every request. */
function contained<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    const tracer = registeredTracer();
    if (tracer !== failedTracer)
      log.error('Tracing failed. Requests are still served, and this is said only once', error);
    failedTracer = tracer;
    return undefined;
  }
}

/** The span of one exchange, from its routing until its response has gone out or its client has left. */
class ServerSpan implements Trace {
  readonly id: string | undefined;
  readonly #exchange: Exchange;
  readonly #span: Span;
  readonly #context: Context;
  #failure: { readonly error: unknown } | undefined;
  #isEnded = false;

  constructor(tracer: Tracer, exchange: Exchange, route: string | undefined) {
    const caller = contextFrom(exchange.source.headers);
    // Without `root`, Sentry's provider puts all requests that name no trace into one.
    const options = { kind: SERVER, root: !hasSpan(caller), attributes: requestAttributes(exchange, route) };
    this.#exchange = exchange;
    this.#span = tracer.startSpan(spanName(exchange.method, route), options, caller);
    this.#context = withSpan(caller, this.#span);
    const { traceId } = this.#span.spanContext();
    this.id = traceId === NO_TRACE_ID ? undefined : traceId;
    exchange.trace = this;
    exchange.onFinish((reply) => contained(() => this.#end(reply)));
  }

  /** The span is active in `work`, and in whatever the exchange runs later. */
  run<Result>(work: () => Result): Result {
    return runWith(this.#context, () => {
      this.#exchange.keepContext();
      return work();
    });
  }

  headers(): Record<string, string> {
    return contained(() => headersFor(this.#context)) ?? {};
  }

  recordError(error: unknown): void {
    if (this.#isEnded || (this.#failure && this.#failure.error === error)) return;
    this.#failure ??= { error };
    contained(() => this.#span.recordException(error instanceof Error ? error : asText(error)));
  }

  /** A 4xx is the client's mistake, and a client may leave when it likes. Neither is an error of the server. */
  #end(reply: Reply | undefined): void {
    const span = this.#span;
    const failure = this.#failure;
    this.#isEnded = true;
    if (reply) span.setAttribute('http.response.status_code', reply.status);
    if ((reply && reply.status >= 500) || (failure && this.#exchange.isAborted)) {
      span.setAttribute('error.type', failure ? errorType(failure.error) : String(reply?.status));
      span.setStatus({ code: ERROR });
    }
    span.end();
  }
}

/** Gives nothing unless an SDK is registered. */
export function startSpan(exchange: Exchange, route: string | undefined): ServerSpan | undefined {
  const tracer = registeredTracer();
  return tracer && startWith(tracer, exchange, route);
}

/** This is apart from `startSpan`, where V8 would allocate for the closure even if there is no SDK. */
function startWith(tracer: Tracer, exchange: Exchange, route: string | undefined): ServerSpan | undefined {
  return contained(() => new ServerSpan(tracer, exchange, route));
}
