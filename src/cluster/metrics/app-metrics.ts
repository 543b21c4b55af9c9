import { createRequire } from 'node:module';
import { finishesWithin } from '../../base/async.js';
import { messageOf } from '../../base/errors.js';
import { warnOncePerCluster } from '../../base/log.js';

const PROM_CLIENT = /[\\/]prom-client[\\/]index\.js$/;
const COLLECT_LIMIT_MS = 500;

/** One metric, as prom-client's `getMetricsAsJSON` gives it. */
export interface AppMetric {
  readonly name: string;
  readonly type: string;
  readonly aggregator: string;
  readonly values: readonly { readonly value: number; readonly labels: object; readonly metricName?: string }[];
}

type Registry = { getMetricsAsJSON(): Promise<AppMetric[]> };

/** Reads the default registry of whichever copy of prom-client the application has loaded. It loads none itself. */
export async function collectAppMetrics(): Promise<AppMetric[] | undefined> {
  const copies = Object.entries(createRequire(import.meta.url).cache).filter(([path]) => PROM_CLIENT.test(path));
  try {
    const lists = Promise.all(
      copies.map(([, copy]) => (copy as { exports: { register: Registry } }).exports.register.getMetricsAsJSON()),
    );
    if (await finishesWithin(COLLECT_LIMIT_MS, lists)) return structuredClone((await lists).flat());
    throw new Error(`it took over ${COLLECT_LIMIT_MS} ms`);
  } catch (error) {
    warnOncePerCluster(`The application's metrics could not be collected: ${messageOf(error)}`);
    return undefined;
  }
}

/** Samples can be summed only if they agree in type and buckets. A metric with no samples yet has no shape. */
export function shapeOf({ type, values }: AppMetric): string | undefined {
  const bounds = values.map(({ labels }) => (type === 'histogram' ? (labels as { le?: unknown }).le : undefined));
  return values.length === 0 ? undefined : `${type} ${[...new Set(bounds)].sort()}`;
}

/** Adds a finished worker's counts to those of earlier ones. Without them, a sum would fall at every reload. */
export function addCounts(earlier: Map<string, AppMetric>, metrics: readonly AppMetric[]): void {
  for (const metric of metrics) {
    if (metric.aggregator !== 'sum' || !['counter', 'histogram'].includes(metric.type)) continue;
    const key = `${metric.name} ${shapeOf(metric)}`;
    const samples = new Map<string, AppMetric['values'][number]>();
    for (const sample of [...(earlier.get(key)?.values ?? []), ...metric.values]) {
      const series = JSON.stringify([sample.metricName, Object.entries(sample.labels).sort()]);
      samples.set(series, { ...sample, value: sample.value + (samples.get(series)?.value ?? 0) });
    }
    earlier.set(key, { ...metric, values: [...samples.values()] });
  }
}
