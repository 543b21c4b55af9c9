import cluster from 'node:cluster';
import { finishesWithin, ignore } from '../../base/async.js';
import { invalidState } from '../../base/errors.js';
import { notice } from '../../base/log.js';
import { startLoggingJson } from '../../base/log-lines.js';
import { aPath, checkArgument } from '../../base/options.js';
import { flushLogs } from '../../base/output.js';
import { absolutePath } from '../../base/paths.js';
import { refuseIfBundled } from '../../base/require.js';
import { Bus } from '../../bus/bus.js';
import { Hub } from '../../bus/hub.js';
import { redisSettings } from '../../bus/redis-settings.js';
import { type Address, addressOf, claimPort } from '../../engine/port.js';
import type { Server } from '../../server/types.js';
import { PROTOCOL } from '../messages.js';
import { type ClusterOptions, settingsFrom } from '../options.js';
import { openDebuggerPort } from './debugger-port.js';
import type { ModuleWatcher } from './module-watcher.js';
import { openPidFile, type PidFile } from './pid-file.js';
import { handleSignals } from './signals.js';
import { logStartFailure, Supervisor } from './supervisor.js';
import { startWatching } from './watching.js';

/** A running cluster, seen from its primary. */
export interface Cluster {
  readonly address: Address;
  /** Where the admin endpoints are, if `adminPort` was given. */
  readonly adminAddress: Address | undefined;
  /** Where plain HTTP is redirected from, if `redirectPort` was given. */
  readonly redirectAddress: Address | undefined;
  /** How many workers serve. */
  readonly workers: number;
  /** The engine that the workers started on, with its version. It is text for people. */
  readonly engine: string;
  /** Brings in new code and certificates. If they fail to start, it rejects and the old workers stay. */
  reload(): Promise<void>;
  /** Drains every worker, within the grace period. */
  close(): Promise<void>;
}

const SILENT_SHUTDOWN_MS = 2000;
/** Workers get this much of the grace period. The primary needs the rest to close its bus and admin port. */
const WORKERS_SHARE_OF_GRACE = 0.95;

/**
 * Makes this process the primary of a cluster, as `turnpike run` does. Each worker imports `app`, whose
 * default export is a server or a function that gives one. Resolves when all of them listen.
 *
 * @example await startCluster(new URL('./app.js', import.meta.url), { port: 8000 });
 */
export function startCluster(app: string | URL, options: ClusterOptions = {}): Promise<Cluster> {
  return runCluster(app, options, undefined);
}

/** @param watcher The command gives one for `--watch`. */
export async function runCluster(
  app: string | URL,
  options: ClusterOptions,
  watcher: ModuleWatcher | undefined,
): Promise<Cluster> {
  checkArgument('startCluster', 'the application', app, aPath);
  refuseIfBundled();
  const acme = options?.acme ? new (await import('../../acme/certificates.js')).Certificates(options) : undefined;
  // Workers get the settings, and must not get the secrets in these two.
  const { redis: redisOptions, acme: _, ...settings } = settingsFrom(acme?.complete(options) ?? options);
  const redis = redisSettings(redisOptions);
  if (!cluster.isPrimary)
    throw invalidState('startCluster was called in a worker; keep it out of the application module');

  const { host, port, release } = await claimPort(settings.host, settings.port, true);
  const plain =
    settings.redirectPort === undefined
      ? undefined
      : await claimPort(host, settings.redirectPort, true).catch((error: unknown) => {
          release();
          throw error;
        });
  const stopLoggingJson = settings.output === 'json' ? startLoggingJson() : ignore;
  const hub = new Hub();
  // The primary is on the bus too, so that an `invalidate` in this process reaches the workers.
  const ownBus = new Bus();
  const config = {
    ...settings,
    host,
    port,
    appPath: absolutePath(app),
    redirectPort: plain?.port,
    acmeFolders: acme?.folders,
    isWatching: watcher !== undefined,
    protocol: PROTOCOL,
    hasRedis: redis !== undefined,
  };
  const supervisor = new Supervisor(config, hub, watcher);
  let pidFile: PidFile | undefined;
  let admin: Server | undefined;
  let closeDebuggerPort: (() => void) | undefined;
  let exiting: Promise<never> | undefined;

  async function close(): Promise<void> {
    // These go first, so that a successor can have them while these workers drain.
    release();
    plain?.release();
    pidFile?.release();
    closeDebuggerPort?.();
    watcher?.close();
    await Promise.all([acme?.stop(), supervisor.stop(settings.graceMs * WORKERS_SHARE_OF_GRACE)]);
    await Promise.all([ownBus.close(), admin?.close({ graceMs: 0 })]);
    pidFile?.remove();
  }

  async function reloadAloud(): Promise<void> {
    await supervisor.reload().catch((error: unknown) => {
      logStartFailure('Reload failed, and the old workers stay', error);
      throw error;
    });
    notice('Reloaded');
  }

  async function closeAndExit(): Promise<never> {
    setTimeout(notice, SILENT_SHUTDOWN_MS, 'Waiting for workers to finish; a second signal exits at once');
    await finishesWithin(settings.graceMs, close().then(flushLogs));
    process.exit(0);
  }

  const stopHandlingSignals = settings.handleSignals
    ? handleSignals({
        reload: () => void reloadAloud().catch(ignore),
        shutDown: () => {
          exiting = closeAndExit();
        },
        abandon: () => {
          for (const worker of supervisor.workers) worker.kill();
        },
      })
    : ignore;

  function leaveProcess(): void {
    stopHandlingSignals();
    stopLoggingJson();
  }

  try {
    await ownBus.connect(hub.link(), redis);
    if (settings.pidFile !== undefined) pidFile = await openPidFile(absolutePath(settings.pidFile), reloadAloud);
    await acme?.load(settings.tls);
    let adminAddress: Address | undefined;
    if (settings.adminPort !== undefined) {
      admin = (await import('../metrics/admin.js')).createAdminServer(supervisor, hub, acme);
      // Health checks often speak HTTP/1.0, which only Node's engine does.
      adminAddress = await admin.listen({ host: settings.adminHost, port: settings.adminPort, engine: 'node' });
    }
    if (settings.inspectPort !== undefined)
      closeDebuggerPort = await openDebuggerPort(settings.inspectPort, supervisor);
    watcher?.add(config.appPath);
    await (watcher ? startWatching(watcher, supervisor, reloadAloud) : supervisor.reload());
    if (plain) acme?.start(plain, () => supervisor.reload());
    return {
      address: addressOf(host, port, settings.tls !== undefined),
      adminAddress,
      redirectAddress: plain && addressOf(host, plain.port, false),
      workers: settings.workers,
      engine: supervisor.engineName,
      reload: () => supervisor.reload(),
      close: () => close().finally(leaveProcess),
    };
  } catch (error) {
    // A signal during the start is a shutdown, not a failure.
    await exiting;
    await close().finally(leaveProcess);
    throw error;
  }
}
