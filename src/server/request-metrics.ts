import { CLIENT_LEFT_STATUS, type Exchange } from '../http/exchange/exchange.js';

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

/** Counts requests by route pattern, so the number of series is bounded by the program and not by clients. */
export class RequestMetrics {
  #byRoute = new Map<string, RouteFigures>();

  observe(exchange: Exchange, route: string): void {
    const startedAt = performance.now();
    exchange.onFinish((reply, bodyBytes) => {
      this.#count(route, reply?.status ?? CLIENT_LEFT_STATUS, performance.now() - startedAt, bodyBytes);
    });
  }

  /** The figures since the previous call. */
  take(): RouteFigures[] {
    const taken = [...this.#byRoute.values()];
    this.#byRoute = new Map();
    return taken;
  }

  #count(route: string, status: number, elapsedMs: number, bodyBytes: number): void {
    let figures = this.#byRoute.get(route);
    if (figures === undefined) {
      figures = emptyFigures(route);
      this.#byRoute.set(route, figures);
    }
    let bucket = 0;
    while (elapsedMs > (LATENCY_BOUNDS_MS[bucket] ?? Infinity)) bucket++;
    figures.latencies[bucket] = (figures.latencies[bucket] as number) + 1;
    figures.statuses.set(status, (figures.statuses.get(status) ?? 0) + 1);
    figures.totalMs += elapsedMs;
    figures.sentBytes += bodyBytes;
  }
}
