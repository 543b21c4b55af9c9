import { emptyFigures, type RouteFigures } from '../server/route-figures.js';
import { type AppMetric, addCounts } from './app-metrics.js';
import type { Report } from './messages.js';

/** The whole cluster's figures. They live in the primary, and so outlast any worker. */
export class Totals {
  readonly routes = new Map<string, RouteFigures>();
  /** Each worker's last report, for the figures that are levels. */
  readonly latest = new WeakMap<object, Report>();
  cacheHits = 0;
  cacheMisses = 0;
  restarts = 0;
  readonly reloads = { success: 0, failure: 0 };
  readonly #appMetricsByWorker = new Map<object, readonly AppMetric[]>();
  readonly #finishedCounts = new Map<string, AppMetric>();

  /** One list for each worker, and one for all that have ended. A metric that the new code has dropped is left out. */
  get appMetrics(): (readonly AppMetric[])[] {
    const living = [...this.#appMetricsByWorker.values()];
    const isInUse = ({ name, type }: AppMetric): boolean =>
      living.some((list) => list.some((metric) => metric.name === name && metric.type === type));
    return [...living, [...this.#finishedCounts.values()].filter(isInUse)];
  }

  finish(worker: object): void {
    addCounts(this.#finishedCounts, this.#appMetricsByWorker.get(worker) ?? []);
    this.#appMetricsByWorker.delete(worker);
  }

  add(worker: object, report: Report): void {
    this.latest.set(worker, report);
    if (report.appMetrics) this.#appMetricsByWorker.set(worker, report.appMetrics);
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
