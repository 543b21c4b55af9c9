import { AggregatorRegistry } from 'prom-client';
import type { RedisFigures } from '../../bus/contract.js';
import { LATENCY_BOUNDS_MS, type RouteFigures } from '../../server/request-metrics.js';
import type { Report, Totals } from './totals.js';

export const PROMETHEUS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';
const DURATION = 'http_request_duration_seconds';

interface Sample {
  readonly value: number;
  readonly labels?: Record<string, string | number>;
  readonly metricName?: string;
}

/** The form in which prom-client takes figures that were counted elsewhere. */
function metric(
  type: 'counter' | 'gauge' | 'histogram',
  name: string,
  help: string,
  samples: Sample[] | number,
): object {
  const values = (typeof samples === 'number' ? [{ value: samples }] : samples).map((sample) => ({
    labels: {},
    ...sample,
  }));
  return { name: `turnpike_${name}`, help, type, aggregator: 'sum', values };
}

/** Figures that another part of the primary keeps. */
export type MoreMetrics = readonly Readonly<Parameters<typeof metric>>[];

function histogramOf({ route, latencies, totalMs }: RouteFigures): Sample[] {
  let count = 0;
  const buckets = latencies.map((inBucket, index) => {
    count += inBucket;
    const bound = LATENCY_BOUNDS_MS[index];
    return {
      metricName: `turnpike_${DURATION}_bucket`,
      labels: { le: bound ? bound / 1000 : '+Inf', route },
      value: count,
    };
  });
  return [
    ...buckets,
    { metricName: `turnpike_${DURATION}_sum`, labels: { route }, value: totalMs / 1000 },
    { metricName: `turnpike_${DURATION}_count`, labels: { route }, value: count },
  ];
}

function redisMetrics({ isUsable, refusals }: RedisFigures): object[] {
  const byCode = [...refusals].map(([code, value]) => ({ labels: { code }, value }));
  return [
    metric('gauge', 'redis_usable', 'Whether Redis is connected and takes commands.', Number(isUsable)),
    metric('counter', 'redis_refusals_total', 'Commands that Redis refused, by error code.', byCode),
  ];
}

export function renderMetrics(
  totals: Totals,
  workers: readonly { readonly isAccepting: boolean }[],
  redis: RedisFigures | undefined,
  more: MoreMetrics = [],
): Promise<string> {
  const routes = [...totals.routes.values()];
  const reports = workers.flatMap((worker) => totals.latest.get(worker) ?? []);
  const sum = (pick: (report: Report) => number): number => reports.reduce((total, report) => total + pick(report), 0);
  const requests = routes.flatMap(({ route, statuses }) =>
    [...statuses].map(([status, value]) => ({ labels: { route, status }, value })),
  );
  const bytes = routes.map(({ route, sentBytes }) => ({ labels: { route }, value: sentBytes }));
  const memory = [
    { labels: { process: 'primary' }, value: process.memoryUsage.rss() },
    { labels: { process: 'workers' }, value: sum((report) => report.residentBytes) },
  ];
  const reloads = Object.entries(totals.reloads).map(([outcome, value]) => ({ labels: { outcome }, value }));
  const worstLagMs = Math.max(0, ...reports.map((report) => report.loopLagMs));
  return AggregatorRegistry.aggregate([
    [
      metric('counter', 'http_requests_total', 'Requests, by route pattern and status.', requests),
      metric('histogram', DURATION, 'Time from routing to the last byte.', routes.flatMap(histogramOf)),
      metric('counter', 'http_response_bytes_total', 'Body bytes sent.', bytes),
      metric('counter', 'file_cache_hits_total', 'Files found in the cache.', totals.cacheHits),
      metric('counter', 'file_cache_misses_total', 'Files fetched from disk.', totals.cacheMisses),
      metric(
        'gauge',
        'file_cache_bytes',
        'Size of the file caches.',
        sum((report) => report.cacheBytes),
      ),
      metric(
        'gauge',
        'hash_queue_length',
        'Password hashes running or waiting.',
        sum((report) => report.hashQueue),
      ),
      metric(
        'gauge',
        'workers',
        'Workers that accept connections.',
        workers.filter((worker) => worker.isAccepting).length,
      ),
      metric(
        'gauge',
        'open_websockets',
        'WebSockets that are open.',
        sum((report) => report.openSockets),
      ),
      metric('counter', 'worker_restarts_total', 'Workers started in place of one that failed.', totals.restarts),
      metric('counter', 'reloads_total', 'Reloads, by outcome.', reloads),
      metric('gauge', 'resident_memory_bytes', 'Resident memory.', memory),
      metric(
        'gauge',
        'event_loop_lag_seconds',
        'Longest stall of any worker in the last 10 to 20 s.',
        worstLagMs / 1000,
      ),
      ...(redis ? redisMetrics(redis) : []),
      ...more.map((figures) => metric(...figures)),
    ],
    ...totals.appMetrics.map((metrics) => metrics.filter(({ name }) => !name.startsWith('turnpike_'))),
  ]).metrics();
}
