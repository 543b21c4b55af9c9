import type { ClusterOptions } from '../cluster/options.js';
import { EnvFiles } from '../cluster/primary/env-files.js';
import { ModuleWatcher } from '../cluster/primary/module-watcher.js';
import { runCluster } from '../cluster/primary/start-cluster.js';
import type { TlsOptions } from '../engine/tls.js';
import { DEFAULT_PORT } from '../server/lifecycle/options.js';
import { announce } from './banner.js';
import { BAD_ARGUMENTS, CommandFailure } from './exit.js';
import type { ServingFlags } from './serving-flags.js';

/** While developing, sockets should soon move to the new code. */
const WATCH_RELOAD_GRACE_MS = 1000;
/** Where debuggers look first. */
const INSPECT_PORT = 9229;

export function requireWith(flag: string, isGiven: unknown, other: string, isOtherGiven: unknown): void {
  if (isGiven !== undefined && isOtherGiven === undefined)
    throw new CommandFailure(BAD_ARGUMENTS, `${flag} needs ${other}`);
}

function acmeFrom({ acme, acmeEmail, acmeDirectory, acmeStorage }: ServingFlags): ClusterOptions['acme'] {
  for (const [flag, value] of Object.entries({ email: acmeEmail, directory: acmeDirectory, storage: acmeStorage }))
    requireWith(`--acme-${flag}`, value, '--acme', acme);
  if (acme === undefined) return undefined;
  const binding = process.env.TURNPIKE_ACME_EAB?.trim();
  const [, kid, key] = /^(.+):(.+)$/.exec(binding ?? '') ?? [];
  if (binding && !key) throw new CommandFailure(BAD_ARGUMENTS, 'TURNPIKE_ACME_EAB must have the form KID:KEY');
  const eab = kid && key ? { kid, key } : undefined;
  return { names: acme, email: acmeEmail, directoryUrl: acmeDirectory, storage: acmeStorage, eab };
}

function tlsFrom({
  cert,
  key,
  sni,
  ciphers,
  http2,
  clientCa,
  redirectPort,
  acme,
}: ServingFlags): TlsOptions | undefined {
  requireWith('--cert', cert, '--key', key);
  requireWith('--key', key, '--cert', cert);
  for (const [flag, value] of Object.entries({
    sni,
    ciphers,
    http2,
    'client-ca': clientCa,
    'redirect-port': redirectPort,
  }))
    requireWith(`--${flag}`, value, '--cert', cert ?? acme);
  if (cert === undefined && acme === undefined) return undefined;
  // This is not a flag, since any user can read a process's arguments.
  const passphrase = process.env.TURNPIKE_KEY_PASSPHRASE || undefined;
  const hosts = Object.entries(sni ?? {}).map(([name, files]) => [name, { ...files, passphrase }]);
  // With `--acme`, the cluster fills in a missing `cert` and `key`.
  return {
    cert,
    key,
    passphrase,
    ciphers,
    ...(clientCa && { clientCa }),
    hosts: Object.fromEntries(hosts),
  } as TlsOptions;
}

export interface Served {
  readonly app: string | URL;
  readonly data?: unknown;
  /** For the banner: what is served, and under which URL path. */
  readonly subject: string;
  readonly path?: string;
}

export async function serve({ app, data, subject, path = '' }: Served, flags: ServingFlags): Promise<void> {
  new EnvFiles(flags.envFile).load();
  const inspectPort = flags.inspect === true ? INSPECT_PORT : flags.inspect;
  requireWith('--admin-bind-address', flags.adminBindAddress, '--admin-port', flags.adminPort);
  for (const [flag, port] of Object.entries({
    '--admin-port': flags.adminPort,
    '--redirect-port': flags.redirectPort,
    '--inspect': inspectPort,
  }))
    if (port && port === (flags.port ?? (flags.acme ? 443 : DEFAULT_PORT)))
      throw new CommandFailure(BAD_ARGUMENTS, `${flag} must differ from --port`);
  const redisUrl = flags.redis ?? (process.env.TURNPIKE_REDIS_URL || undefined);
  requireWith('--redis-prefix', flags.redisPrefix, '--redis', redisUrl);
  const options = {
    host: flags.bindAddress,
    port: flags.port,
    output: flags.output,
    workers: flags.workers ?? (flags.watch ? 1 : undefined),
    acme: acmeFrom(flags),
    tls: tlsFrom(flags),
    engine: flags.engine,
    http2: flags.http2,
    keepAliveMs: flags.keepAlive,
    trustProxy: flags.trustProxy,
    redis: redisUrl === undefined ? undefined : { url: redisUrl, prefix: flags.redisPrefix },
    redirectPort: flags.redirectPort,
    pidFile: flags.pidFile,
    adminPort: flags.adminPort,
    adminHost: flags.adminBindAddress,
    graceMs: flags.grace,
    reloadGraceMs: flags.reloadGrace ?? (flags.watch ? WATCH_RELOAD_GRACE_MS : undefined),
    hangTimeoutMs: flags.hangTimeout,
    startTimeoutMs: flags.startTimeout,
    envFile: flags.envFile,
    inspectPort,
    data,
  };
  const cluster = await runCluster(app, options, flags.watch ? new ModuleWatcher() : undefined);
  announce(subject, path, cluster);
}
