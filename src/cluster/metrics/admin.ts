import type { Hub } from '../../bus/hub.js';
import { respond, text } from '../../http/response/respond.js';
import { createServer } from '../../server/server.js';
import type { Server } from '../../server/types.js';
import { type MoreMetrics, PROMETHEUS_TYPE, renderMetrics } from './prometheus.js';
import type { Totals } from './totals.js';

/** What the admin port asks of the supervisor. */
interface ClusterState {
  readonly isHealthy: boolean;
  readonly isReady: boolean;
  readonly totals: Totals;
  readonly workers: readonly { readonly isAccepting: boolean; report(): Promise<void> }[];
}

/** Runs in the primary, so it answers while workers start, hang or drain. */
export function createAdminServer(
  supervisor: ClusterState,
  hub: Hub,
  more?: { readonly metrics: MoreMetrics },
): Server {
  const server = createServer();
  server.get('/healthz', () => (supervisor.isHealthy ? text('ok\n') : text('no worker is serving\n', 503)));
  server.get('/readyz', () => (supervisor.isReady ? text('ready\n') : text('not ready\n', 503)));
  server.get('/metrics', async () => {
    await Promise.all(supervisor.workers.map((worker) => worker.report()));
    return respond(200, await renderMetrics(supervisor.totals, supervisor.workers, hub.redisFigures, more?.metrics), {
      'content-type': PROMETHEUS_TYPE,
    });
  });
  return server;
}
