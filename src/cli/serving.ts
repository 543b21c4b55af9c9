import type { Command } from 'commander';
import { codeOf, messageOf } from '../base/errors.js';
import { type ClusterOptions, MAX_WORKERS } from '../cluster/options.js';
import { EnvFiles } from '../cluster/primary/env-files.js';
import { ModuleWatcher } from '../cluster/primary/module-watcher.js';
import { runCluster } from '../cluster/primary/start-cluster.js';
import { ENGINE_CHOICES } from '../engine/contract.js';
import type { Certificate, TlsOptions } from '../engine/tls.js';
import { LOG_LEVELS, type LogLevel } from '../filters/log-format.js';
import { DEFAULT_PORT } from '../server/lifecycle/options.js';
import type { ListenOptions } from '../server/types.js';
import { announce } from './banner.js';
import { BAD_ARGUMENTS, CommandFailure, FAILED_START } from './exit.js';
import * as values from './values.js';

/** While developing, sockets should soon move to the new code. */
const WATCH_RELOAD_GRACE_MS = 1000;
/** Where debuggers look first. */
const INSPECT_PORT = 9229;

/** The flags that both serving forms take. Durations are in milliseconds by now. */
export interface ServingFlags {
  bindAddress?: string;
  port?: number;
  output: LogLevel;
  workers?: number;
  engine?: ListenOptions['engine'];
  keepAlive?: number;
  http2?: boolean;
  clientCa?: string;
  acme?: string[];
  acmeEmail?: string;
  acmeDirectory?: string;
  acmeStorage?: string;
  cert?: string;
  key?: string;
  sni?: Record<string, Certificate>;
  ciphers?: string;
  trustProxy?: string[];
  redis?: string;
  redisPrefix?: string;
  redirectPort?: number;
  pidFile?: string;
  watch?: boolean;
  adminPort?: number;
  adminBindAddress?: string;
  grace?: number;
  reloadGrace?: number;
  hangTimeout?: number;
  startTimeout?: number;
  envFile?: string[];
  inspect?: number | true;
}

export function withServingFlags(command: Command): Command {
  return command
    .optionsGroup('Listening:')
    .option('-b, --bind-address <address>', 'address to listen on (default: 127.0.0.1)', values.address)
    .option('-p, --port <port>', 'port to listen on, or 0 for a free one (default: 8000)', values.port)
    .option('-o, --output <level>', 'access log: none, info, verbose or json', values.choice(LOG_LEVELS), 'info')
    .option('-w, --workers <count>', 'worker processes (default: one for each CPU)', values.wholeNumber(1, MAX_WORKERS))
    .option('--trust-proxy <ranges>', 'believe X-Forwarded-For from these addresses or CIDR ranges', values.moreProxies)
    .option('--engine <name>', 'auto, uws or node (default: TURNPIKE_ENGINE, or auto)', values.choice(ENGINE_CHOICES))
    .option(
      '--keep-alive <seconds>',
      "keep idle connections this long, on Node's engine (default: 75)",
      values.seconds(0.1),
    )
    .optionsGroup('HTTPS:')
    .option(
      '--acme <names>',
      "get certificates, accepting the authority's terms; implies ports 443 and 80",
      values.moreItems,
    )
    .option('--acme-email <address>', 'where the authority may write to you', values.someText)
    .option('--acme-directory <url>', "the authority's ACME directory (default: Let's Encrypt)", values.someText)
    .option('--acme-storage <dir>', 'folder for the certificates (default: ~/.local/state/turnpike)', values.someText)
    .option('--cert <file>', 'PEM certificate, with its chain', values.someText)
    .option('--key <file>', 'PEM key; its passphrase is read from TURNPIKE_KEY_PASSPHRASE', values.someText)
    .option('--sni <name=cert,key>', 'certificate for one host name (repeatable)', values.moreCertificates)
    .option('--ciphers <list>', 'OpenSSL cipher list for TLS 1.2', values.someText)
    .option('--redirect-port <port>', 'send plain HTTP on this port to HTTPS', values.port)
    .option('--http2', "offer HTTP/2 too, on Node's engine")
    .option(
      '--client-ca <file>',
      "require client certificates from these authorities, on Node's engine",
      values.someText,
    )
    .optionsGroup('Operation:')
    .option('--redis <url>', 'share topics, limits and logouts with other machines (default: TURNPIKE_REDIS_URL)')
    .option('--redis-prefix <name>', 'keeps applications on one Redis apart (default: turnpike)', values.someText)
    .option('--pid-file <file>', 'write the process id here, and allow "turnpike reload"', values.someText)
    .option('--admin-port <port>', 'serve /healthz, /readyz and /metrics', values.port)
    .option('--admin-bind-address <address>', 'address of the admin port (default: 127.0.0.1)', values.address)
    .option('--grace <seconds>', 'time allowed for a shutdown (default: 30)', values.seconds(0))
    .option('--reload-grace <seconds>', 'time for a replaced worker to finish (default: 3600)', values.seconds(0))
    .option('--hang-timeout <seconds>', 'replace a worker that is stuck this long (default: 15)', values.seconds(0.1))
    .option('--start-timeout <seconds>', 'time allowed for a worker to listen (default: 60)', values.seconds(0.1))
    .option(
      '--env-file <file>',
      'environment variables, read again at each reload (repeatable)',
      (file, earlier: string[] = []) => [...earlier, values.someText(file)],
    )
    .option('--inspect [port]', 'let a debugger attach to the worker (default port: 9229)', values.port)
    .optionsGroup('Options:');
}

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
  const cluster = await runCluster(app, options, flags.watch ? new ModuleWatcher() : undefined).catch(
    (error: unknown) => {
      throw new CommandFailure(
        codeOf(error) === 'TURNPIKE_INVALID_ARGUMENT' ? BAD_ARGUMENTS : FAILED_START,
        messageOf(error),
      );
    },
  );
  announce(subject, path, cluster);
}
