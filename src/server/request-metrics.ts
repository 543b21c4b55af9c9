import { CLIENT_LEFT_STATUS, type Exchange } from '../http/exchange.js';

import { emptyFigures, LATENCY_BOUNDS_MS, type RouteFigures } from './route-figures.js';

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
