/** The parts of a request that uWebSockets.js takes away at the first `await`, unless they are copied. */
export type RequestPart = 'query' | 'headers' | 'address';

/** What a filter, an authenticator or a handler does with its request. */
export interface Needs {
  /** What it reads before it first waits. */
  readonly atOnce?: readonly RequestPart[];
  /** What it may read after that. */
  readonly later?: readonly RequestPart[];
  /** The functions that it passes the request to, in this order, before it first waits. */
  readonly calls?: readonly object[];
  /** The same, after it has waited. */
  readonly callsLater?: readonly object[];
  /** It never waits before the next step begins. */
  readonly isPrompt?: true;
}

export const NEEDS = Symbol.for('turnpike.needs');

/** Stating needs is optional, and only saves copies. Without it, `engine/uws/needs.ts` works them out or copies all. */
export function withNeeds<Step extends object>(needs: Needs, step: Step): Step {
  return Object.defineProperty(step, NEEDS, { value: needs });
}
