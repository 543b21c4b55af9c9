let stalledMs = 0;
let countedUntil = 0;

/**
 * The time by which clients are judged, in milliseconds. It stands still while the event loop is stalled, by a busy
 * handler or a busy machine: a client's bytes then wait unread, and it gets none to read.
 */
export function awakeNow(): number {
  return performance.now() - stalledMs;
}

/** A timer that was due at this `performance.now()` has just fired. Several timers may report the same stall. */
export function discountStall(dueAt: number): void {
  const now = performance.now();
  stalledMs += Math.max(0, now - Math.max(dueAt, countedUntil));
  countedUntil = now;
}

/** A clock that runs only while the event loop waits for input. Bytes that had already arrived are read before it moves. */
export function idleNow(): number {
  return performance.nodeTiming.idleTime;
}
