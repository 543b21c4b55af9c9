import type { AcmeOptions } from '../acme/options.js';
import { usableCpus } from '../base/cpus.js';
import { invalidArgument } from '../base/errors.js';
import {
  aBoolean,
  aDuration,
  anInteger,
  anObject,
  aPort,
  aString,
  checkOptions,
  either,
  listOf,
  oneOf,
  type Rules,
  rule,
} from '../base/options.js';
import { type RedisOptions, someRedis } from '../bus/redis-settings.js';
import { defaultEngine, engineFor } from '../engine/choose.js';
import { plainTlsOptions } from '../engine/tls.js';
import { LOG_LEVELS, type LogLevel } from '../filters/log-format.js';
import { DEFAULT_GRACE_MS, DEFAULT_HOST, DEFAULT_PORT, LISTEN_RULES } from '../server/lifecycle/options.js';
import { trustingProxies } from '../server/trusted-proxies.js';
import type { ListenOptions } from '../server/types.js';

export const MAX_WORKERS = 1024;

/** The options of `startCluster`. */
export interface ClusterOptions extends ListenOptions {
  /** By default one for each CPU that the process may use; one for uWebSockets.js outside Linux, where it cannot share a port. */
  workers?: number;
  /** Adds an access log on stdout, outside the application's own filters. With `json`, `log` writes JSON too. `none` by default. */
  output?: LogLevel;
  /** Replaces the application's own `trustProxy`. */
  trustProxy?: readonly string[];
  /** Shares topics, limits and revocations with other machines. It replaces the application's own `redis`. */
  redis?: RedisOptions;
  /** Sends plain HTTP on this port to HTTPS, but for `/.well-known/acme-challenge/`. It needs `tls`. Off by default. */
  redirectPort?: number;
  /** Gets and renews certificates, which accepts the authority's terms. With it, `port` is 443 and `redirectPort` 80 by default. */
  acme?: AcmeOptions;
  /** Holds this process's id while the cluster runs, and lets its owner use `turnpike reload`. None by default. */
  pidFile?: string;
  /** Serves `/healthz`, `/readyz` and `/metrics` on this port, with no login. Off by default. */
  adminPort?: number;
  /** `127.0.0.1` by default. */
  adminHost?: string;
  /** The time for a whole shutdown, of which requests in flight get about three quarters. 30,000 by default. */
  graceMs?: number;
  /** How long a replaced worker may go on with its downloads, streams and WebSockets. An hour by default. */
  reloadGraceMs?: number;
  /** A worker whose event loop is stuck for this long is killed and replaced. 15,000 by default. */
  hangTimeoutMs?: number;
  /** How long a worker may take to load the application and listen. 60,000 by default. */
  startTimeoutMs?: number;
  /** One or more files of environment variables, which each new worker reads again. The real environment wins. */
  envFile?: string | readonly string[];
  /** A port on 127.0.0.1 that leads a debugger to worker 0, also after a reload. `workers` is then 1 by default. */
  inspectPort?: number;
  /** SIGHUP reloads; SIGINT and SIGTERM close the cluster and end this process. On by default. */
  handleSignals?: boolean;
  /** Given to the application's default export, if that is a function. It is copied as by `structuredClone`. */
  data?: unknown;
}

const CLUSTER_RULES: Rules<ClusterOptions> = {
  ...LISTEN_RULES,
  workers: anInteger(1, MAX_WORKERS),
  output: oneOf(...LOG_LEVELS),
  trustProxy: listOf(aString),
  redis: someRedis,
  redirectPort: aPort,
  acme: anObject,
  pidFile: aString,
  adminPort: aPort,
  adminHost: aString,
  graceMs: aDuration(),
  reloadGraceMs: aDuration(),
  hangTimeoutMs: aDuration(100),
  startTimeoutMs: aDuration(1),
  envFile: either(aString, listOf(aString)),
  inspectPort: aPort,
  handleSignals: aBoolean,
  data: rule('something that structuredClone can copy', isCloneable),
};

function isCloneable(value: unknown): boolean {
  try {
    structuredClone(value);
    return true;
  } catch {
    return false;
  }
}

type Optional =
  | 'tls'
  | 'redis'
  | 'engine'
  | 'http2'
  | 'keepAliveMs'
  | 'trustProxy'
  | 'redirectPort'
  | 'acme'
  | 'pidFile'
  | 'adminPort'
  | 'envFile'
  | 'inspectPort'
  | 'data';
export type ClusterSettings = Required<Omit<ClusterOptions, Optional>> & Pick<ClusterOptions, Optional>;

export function settingsFrom(options: ClusterOptions): ClusterSettings {
  checkOptions('startCluster', options, CLUSTER_RULES);
  if (options.redirectPort !== undefined && options.tls === undefined)
    throw invalidArgument('startCluster: option "redirectPort" needs "tls"');
  // A bad range is better named here than by every worker.
  trustingProxies(options.trustProxy ?? []);
  const choice = engineFor(options, (options.workers ?? 1) > 1);
  const canSharePort = (): boolean => process.platform === 'linux' || (choice ?? defaultEngine()) === 'node';
  return {
    ...options,
    host: options.host ?? DEFAULT_HOST,
    port: options.port ?? DEFAULT_PORT,
    tls: options.tls && plainTlsOptions(options.tls),
    workers: options.workers ?? (options.inspectPort === undefined && canSharePort() ? usableCpus() : 1),
    output: options.output ?? 'none',
    adminHost: options.adminHost ?? DEFAULT_HOST,
    graceMs: options.graceMs ?? DEFAULT_GRACE_MS,
    reloadGraceMs: options.reloadGraceMs ?? 3_600_000,
    hangTimeoutMs: options.hangTimeoutMs ?? 15_000,
    startTimeoutMs: options.startTimeoutMs ?? 60_000,
    handleSignals: options.handleSignals ?? true,
  };
}
