import type { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileProblem, messageOf, TurnpikeError } from '../base/errors.js';
import { anObject, aPath, aString, checkOptions, type Rules, required, rule } from '../base/options.js';
import { absolutePath, secretFiles } from '../base/paths.js';
import { lazyRequire } from '../base/require.js';

/** A certificate and its key, as PEM files. */
export interface Certificate {
  /** The server's certificate, followed by its chain. */
  cert: string | URL;
  key: string | URL;
  /** For an encrypted key. */
  passphrase?: string;
}

/** HTTPS, with TLS 1.2 and 1.3. The certificate given here serves every name that `hosts` does not list. */
export interface TlsOptions extends Certificate {
  /** An OpenSSL cipher list for TLS 1.2. By default, ECDHE with AES-GCM or ChaCha20. */
  ciphers?: string;
  /** A certificate for each host name (SNI). A name may start with `*.`. */
  hosts?: Readonly<Record<string, Certificate>>;
  /** A PEM file of authorities. A client must present a certificate from one of them. This needs Node's engine. */
  clientCa?: string | URL;
}

/** The files of a certificate that is known to work with these ciphers. */
export interface CheckedCertificate {
  readonly cert: string;
  readonly key: string;
  readonly passphrase: string | undefined;
  readonly ciphers: string;
}

export interface CheckedTls {
  readonly main: CheckedCertificate;
  readonly hosts: ReadonlyMap<string, CheckedCertificate>;
  readonly clientCa: Buffer | undefined;
}

const DEFAULT_CIPHERS = 'ECDHE+AESGCM:ECDHE+CHACHA20';
/** PEM text that was taken for a file's name would end up in an error message. */
const aPemFile = required(
  rule(
    'the path of a PEM file, not its content',
    (value) => aPath.accepts(value) && !/-----BEGIN|\n/.test(String(value)),
  ),
);
const CERTIFICATE_RULES: Rules<Certificate> = { cert: aPemFile, key: aPemFile, passphrase: aString };

function withAbsolutePaths<T extends Certificate>(certificate: T): T & { cert: string; key: string } {
  return { ...certificate, cert: absolutePath(certificate.cert), key: absolutePath(certificate.key) };
}

/** Checks the options' shape, and gives them as plain data that can be sent to a worker. */
export function plainTlsOptions(tls: TlsOptions): TlsOptions {
  checkOptions('tls', tls, {
    ...CERTIFICATE_RULES,
    ciphers: aString,
    hosts: anObject,
    clientCa: { ...aPemFile, required: false },
  });
  const hosts = Object.entries(tls.hosts ?? {}).map(([name, certificate]) => {
    checkOptions(`tls.hosts["${name}"]`, certificate, CERTIFICATE_RULES);
    return [name.toLowerCase(), withAbsolutePaths(certificate)];
  });
  const clientCa = tls.clientCa === undefined ? {} : { clientCa: absolutePath(tls.clientCa) };
  return { ...withAbsolutePaths(tls), ...clientCa, hosts: Object.fromEntries(hosts) };
}

function attempt<T>(step: () => T, explain: (error: unknown) => string): T {
  try {
    return step();
  } catch (error) {
    throw new TurnpikeError('TURNPIKE_TLS', explain(error));
  }
}

/** The engine reads the file itself, and does not see a first line that an editor has marked. */
function savingProblem(pem: Buffer): string | undefined {
  if (pem.includes('-\0-\0')) return 'UTF-16';
  if (pem.includes('\ufeff')) return 'a byte order mark';
  return pem.includes('-----\r') && !pem.includes('\n') ? 'lines that end in a bare CR' : undefined;
}

function readPem(what: string, file: string): Buffer {
  const pem = attempt(
    () => readFileSync(file),
    (error) => `Cannot read the ${what} ${file}: ${fileProblem(error)}`,
  );
  const problem = savingProblem(pem);
  if (problem === undefined) return pem;
  throw new TurnpikeError('TURNPIKE_TLS', `The ${what} ${file} was saved with ${problem}; save it as plain ASCII`);
}

function readCertificate(what: string, file: string): [Buffer, X509Certificate] {
  const crypto = lazyRequire('node:crypto') as typeof import('node:crypto');
  const pem = readPem(what, file);
  const parse = (): X509Certificate => new crypto.X509Certificate(pem.toString());
  return [pem, attempt(parse, () => `${file} is not a PEM certificate`)];
}

/** The engine says no more than "App construction failed", and nothing at all for a host name's certificate. */
function checkCertificate(certificate: Certificate, ciphers: string): CheckedCertificate {
  const { createPrivateKey } = lazyRequire('node:crypto') as typeof import('node:crypto');
  const { createSecureContext } = lazyRequire('node:tls') as typeof import('node:tls');
  const { cert, key, passphrase } = withAbsolutePaths(certificate);
  secretFiles.add(key);
  const [certPem, parsed] = readCertificate('certificate', cert);
  const keyPem = readPem('key', key);
  const privateKey = attempt(
    () => createPrivateKey({ key: keyPem, passphrase: passphrase ?? '' }),
    () => {
      if (!keyPem.includes('ENCRYPTED')) return `${key} is not a PEM private key`;
      return `The key ${key} is encrypted, and ${passphrase ? 'the passphrase is wrong' : 'no passphrase was given'}`;
    },
  );
  if (!parsed.checkPrivateKey(privateKey)) {
    throw new TurnpikeError('TURNPIKE_TLS', `The key ${key} does not match the certificate ${cert}`);
  }
  attempt(
    () => createSecureContext({ cert: certPem, key: keyPem, passphrase, ciphers }),
    (error) => `Cannot use the certificate ${cert} with the ciphers "${ciphers}": ${messageOf(error)}`,
  );
  return { cert, key, passphrase, ciphers };
}

export function checkTls(options: TlsOptions): CheckedTls {
  const tls = plainTlsOptions(options);
  const ciphers = tls.ciphers ?? DEFAULT_CIPHERS;
  return {
    clientCa: tls.clientCa === undefined ? undefined : readCertificate('client authority', String(tls.clientCa))[0],
    main: checkCertificate(tls, ciphers),
    hosts: new Map(Object.entries(tls.hosts ?? {}).map(([name, host]) => [name, checkCertificate(host, ciphers)])),
  };
}
