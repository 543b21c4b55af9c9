import type { Readings } from '../../base/readings.js';
import { emptyFigures, type RouteFigures } from '../../server/request-metrics.js';
import { type AppMetric, addCounts, shapeOf } from './app-metrics.js';

/** A worker's figures. Counts are those since its previous report, so none are lost when it is replaced. */
export interface Report extends Readings {
  readonly routes: readonly RouteFigures[];
  readonly residentBytes: number;
  readonly loopLagMs: number;
  /** The application's own metrics as they stand. They are gathered only for a scrape, and at the end. */
  readonly appMetrics?: readonly AppMetric[] | undefined;
}

type Worker = { readonly startedAt: number };

/** The whole cluster's figures. They live in the primary, and so outlast any worker. */
export class Totals {
  readonly routes = new Map<string, RouteFigures>();
  /** Each worker's last report, for the figures that are levels. */
  readonly latest = new WeakMap<object, Report>();
  cacheHits = 0;
  cacheMisses = 0;
  restarts = 0;
  readonly reloads = { success: 0, failure: 0 };
  readonly #appMetricsByWorker = new Map<Worker, readonly AppMetric[]>();
  readonly #finishedCounts = new Map<string, AppMetric>();

  /** One list for each worker, and one for all that have ended. What newer code has dropped or reshaped is left out. */
  get appMetrics(): (readonly AppMetric[])[] {
    const oldestFirst = [...this.#appMetricsByWorker].sort(([left], [right]) => left.startedAt - right.startedAt);
    const living = oldestFirst.map(([, metrics]) => metrics);
    const finished = [...this.#finishedCounts.values()];
    const types = new Map(living.flat().map(({ name, type }) => [name, type]));
    const sampled = [...finished, ...living.flat()].filter(
      ({ name, type, values }) => types.get(name) === type && values.length > 0,
    );
    const shapes = new Map(sampled.map((metric) => [metric.name, shapeOf(metric)]));
    const isCurrent = (metric: AppMetric): boolean =>
      types.get(metric.name) === metric.type && [undefined, shapes.get(metric.name)].includes(shapeOf(metric));
    return [...living, finished].map((metrics) => metrics.filter(isCurrent));
  }

  finish(worker: Worker): void {
    addCounts(this.#finishedCounts, this.#appMetricsByWorker.get(worker) ?? []);
    this.#appMetricsByWorker.delete(worker);
  }

  add(worker: Worker, report: Report): void {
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
