import type { Command } from 'commander';
import { MAX_WORKERS } from '../cluster/options.js';
import { ENGINE_CHOICES } from '../engine/contract.js';
import type { Certificate } from '../engine/tls.js';
import type { LogLevel } from '../filters/log-format.js';
import { LOG_LEVELS } from '../filters/log-format.js';
import type { ListenOptions } from '../server/types.js';
import * as values from './values.js';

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
