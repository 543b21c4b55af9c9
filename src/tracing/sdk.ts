// An OpenTelemetry SDK registers itself in one global object, through which all copies of `@opentelemetry/api` 1.x find
// it. Turnpike reads that object and loads no copy of its own, since a copy ignores an SDK whose own copy is older.
import type {
  Context,
  ContextManager,
  Span,
  TextMapGetter,
  TextMapPropagator,
  TextMapSetter,
  Tracer,
} from '@opentelemetry/api';
import { log } from '../base/log.js';
import { addFlusher } from '../base/output.js';
import type { HttpHeaders } from '../http/headers/headers.js';

const REGISTRY = Symbol.for('opentelemetry.js.api.1');
const SPAN_KEY = Symbol.for('OpenTelemetry Context Key SPAN');

interface Provider {
  getTracer(name: string): Tracer;
  /** The API registers a stand-in, which gives the SDK's own provider here. */
  getDelegate?(): Provider;
  forceFlush?(): Promise<void>;
}

/** An SDK may register each of these apart from the others. */
interface Registry {
  readonly trace?: Provider;
  readonly context?: ContextManager;
  readonly propagation?: TextMapPropagator;
}

const globals = globalThis as { [REGISTRY]?: Registry };

/** The API's `Context`: an immutable map. */
class Values implements Context {
  readonly #values: ReadonlyMap<symbol, unknown>;

  constructor(values: ReadonlyMap<symbol, unknown>) {
    this.#values = values;
  }

  getValue(key: symbol): unknown {
    return this.#values.get(key);
  }

  setValue(key: symbol, value: unknown): Context {
    return new Values(new Map(this.#values).set(key, value));
  }

  deleteValue(key: symbol): Context {
    return this.setValue(key, undefined);
  }
}

/** A request starts from this, and not from the active context, whose span may be that of the application's start. */
const NO_VALUES = new Values(new Map());

const HEADER_GETTER: TextMapGetter<HttpHeaders> = {
  get: (headers, name) => headers.get(name) ?? undefined,
  keys: (headers) => Array.from(headers, ([name]) => name),
};

const HEADER_SETTER: TextMapSetter<Record<string, string>> = {
  set: (headers, name, value) => {
    headers[name.toLowerCase()] = value;
  },
};

let known: { readonly provider: Provider; readonly tracer: Tracer } | undefined;

/** A worker ends with `process.exit`, which would lose the spans that the SDK is still gathering into a batch. */
async function flush(): Promise<void> {
  try {
    const provider = globals[REGISTRY]?.trace;
    await (provider?.getDelegate?.() ?? provider)?.forceFlush?.();
  } catch (error) {
    log.warn('The last spans could not be sent', error);
  }
}

/** It is asked at each request, so an SDK may be registered at any time. */
export function registeredTracer(): Tracer | undefined {
  const provider = globals[REGISTRY]?.trace;
  if (provider === undefined) return undefined;
  if (known === undefined) addFlusher(() => [flush()]);
  if (known?.provider !== provider) known = { provider, tracer: provider.getTracer('turnpike-server') };
  return known.tracer;
}

/** The trace and the baggage that these headers carry, in whichever formats the SDK was set up with. */
export function contextFrom(headers: HttpHeaders): Context {
  return globals[REGISTRY]?.propagation?.extract(NO_VALUES, headers, HEADER_GETTER) ?? NO_VALUES;
}

export function headersFor(context: Context): Record<string, string> {
  const registry = globals[REGISTRY];
  const headers: Record<string, string> = {};
  // Sentry's propagator writes nothing unless it is given the very context that is active.
  runWith(context, () => registry?.propagation?.inject(registry.context?.active() ?? context, headers, HEADER_SETTER));
  return headers;
}

export function hasSpan(context: Context): boolean {
  return context.getValue(SPAN_KEY) !== undefined;
}

export function withSpan(context: Context, span: Span): Context {
  return context.setValue(SPAN_KEY, span);
}

export function runWith<Result>(context: Context, work: () => Result): Result {
  const manager = globals[REGISTRY]?.context;
  return manager ? manager.with(context, work) : work();
}
