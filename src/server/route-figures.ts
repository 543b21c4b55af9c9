export const LATENCY_BOUNDS_MS: readonly number[] = [0.1, 0.5, 1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000];

/** Plain numbers, which cost a few nanoseconds to count and can be sent to the primary as they are. */
export interface RouteFigures {
  readonly route: string;
  readonly statuses: Map<number, number>;
  /** One count for each bound, and one for all above. */
  readonly latencies: number[];
  totalMs: number;
  sentBytes: number;
}

export function emptyFigures(route: string): RouteFigures {
  const latencies = new Array<number>(LATENCY_BOUNDS_MS.length + 1).fill(0);
  return { route, statuses: new Map(), latencies, totalMs: 0, sentBytes: 0 };
}
