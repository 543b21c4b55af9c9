import { isLoopback } from '../base/addresses.js';
import { jsonLine, logsJson } from '../base/log-lines.js';
import { outputTo } from '../base/output.js';
import { hasInspectFlag } from '../cluster/primary/node-flags.js';
import type { Cluster } from '../cluster/primary/start-cluster.js';

/** Says what is being served, and where. */
export function announce(subject: string, path: string, cluster: Cluster): void {
  const { address, adminAddress, redirectAddress, workers, engine } = cluster;
  const isEverywhere = address.host === '0.0.0.0' || address.host === '::';
  // Browsers refuse the wildcard address.
  const url = `${isEverywhere ? address.url.replace(/\/\/.*:/, '//localhost:') : address.url}${encodeURI(path)}/`;
  if (logsJson()) {
    const facts = {
      url,
      adminUrl: adminAddress?.url,
      redirectUrl: redirectAddress?.url,
      workers,
      pid: process.pid,
      engine,
    };
    // The access log keeps stdout to itself.
    outputTo(process.stderr).write(
      jsonLine({ time: new Date().toISOString(), level: 'info', message: subject, ...facts }),
    );
    return;
  }
  const lines = [
    `${subject} with ${workers} ${workers === 1 ? 'worker' : 'workers'} (pid ${process.pid})`,
    `URL ${url}`,
    adminAddress && `Admin ${adminAddress.url}/ (healthz, readyz, metrics)`,
    redirectAddress && `Redirecting ${redirectAddress.url}/ to HTTPS`,
    isLoopback(address.host) && 'Listening on loopback only. For other machines, use "-b 0.0.0.0" or "-b ::".',
    isEverywhere && `Listening on every interface (${address.host}).`,
    hasInspectFlag() &&
      `Node's --inspect leads to the primary, where no handler runs. To debug those, use "turnpike run APP --inspect".`,
    `Engine ${engine}`,
  ];
  outputTo(process.stdout).write(`${lines.filter(Boolean).join('\n')}\n`);
}
