/** What the rest of Turnpike knows of a request's span. `tracing/` makes it. None of this throws. */
export interface Trace {
  /** The id of the whole trace, in hex. An SDK that is switched off gives none. */
  readonly id: string | undefined;
  /** The headers, such as `traceparent`, that make another server's span a child of this one. Names are in lower case. */
  headers(): Record<string, string>;
  recordError(error: unknown): void;
}
