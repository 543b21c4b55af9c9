import { monitorEventLoopDelay } from 'node:perf_hooks';
import { takeReadings } from '../../base/readings.js';
import { RequestMetrics } from '../../server/request-metrics.js';
import type { Report } from '../metrics/totals.js';

const LAG_SAMPLE_MS = 20;
const LAG_WINDOW_MS = 10_000;

/** Gathers a worker's figures. It exists only when the admin port is on. */
export class Reporter {
  readonly requests = new RequestMetrics();
  readonly #delays = monitorEventLoopDelay({ resolution: LAG_SAMPLE_MS });
  #earlierWorstMs = 0;

  constructor() {
    this.#delays.enable();
    // Two windows overlap, so that a stall is still on show at the next scrape.
    setInterval(() => {
      this.#earlierWorstMs = this.#worstMs();
      this.#delays.reset();
    }, LAG_WINDOW_MS).unref();
  }

  take(): Report {
    return {
      ...takeReadings(),
      routes: this.requests.take(),
      residentBytes: process.memoryUsage.rss(),
      loopLagMs: Math.max(this.#earlierWorstMs, this.#worstMs()),
    };
  }

  #worstMs(): number {
    return Math.max(0, this.#delays.max / 1e6 - LAG_SAMPLE_MS);
  }
}
