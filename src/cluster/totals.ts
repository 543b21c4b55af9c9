import { emptyFigures, type RouteFigures } from '../server/route-figures.js';
import type { Report } from './messages.js';

/** The whole cluster's figures. They live in the primary, and so outlast any worker. */
export class Totals {
  readonly routes = new Map<string, RouteFigures>();
  /** Each worker's last report, for the figures that are levels. */
  readonly latest = new WeakMap<object, Report>();
  cacheHits = 0;
  cacheMisses = 0;
  restarts = 0;

  add(worker: object, report: Report): void {
    this.latest.set(worker, report);
    this.cacheHits += report.cacheHits;
    this.cacheMisses += report.cacheMisses;
    for (const { route, statuses, latencies, totalMs, sentBytes } of report.routes) {
      const total = this.routes.get(route) ?? emptyFigures(route);
      this.routes.set(route, total);
      total.totalMs += totalMs;
      total.sentBytes += sentBytes;
      for (const [status, count] of statuses) total.statuses.set(status, (total.statuses.get(status) ?? 0) + count);
      for (const [bucket, count] of latencies.entries())
        total.latencies[bucket] = (total.latencies[bucket] ?? 0) + count;
    }
  }
}
