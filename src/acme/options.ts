import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { domainToASCII } from 'node:url';
import { invalidArgument } from '../base/errors.js';
import { anObject, aPath, aString, checkOptions, listOf, type Rules, required, rule } from '../base/options.js';
import { absolutePath } from '../base/paths.js';

const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory';
const MAX_NAMES = 100;
const HOST_NAME = /^(?=.{1,253}$)(?:(?!-)[a-z\d-]{1,63}(?<!-)(?:\.(?!$)|$))+$/;

/** Certificates from an ACME authority. Using one accepts its terms of service. */
export interface AcmeOptions {
  /** Up to 100 host names. Each gets a certificate of its own. */
  names: readonly string[];
  /** Where the authority may write to you. None by default. */
  email?: string;
  /** Let's Encrypt's by default. */
  directoryUrl?: string;
  /** The folder for keys and certificates. By default `$STATE_DIRECTORY`, or `~/.local/state/turnpike`. */
  storage?: string | URL;
  /** The external account binding that some authorities hand out. The key is in base64url. */
  eab?: { kid: string; key: string };
}

export interface AcmeSettings extends AcmeOptions {
  readonly directoryUrl: string;
  readonly storage: string;
}

function matching(expected: string, pattern: RegExp) {
  return rule(expected, (value) => typeof value === 'string' && pattern.test(value));
}

const ACME_RULES: Rules<AcmeOptions> = {
  names: required(listOf(aString)),
  email: matching('one email address', /^[^\s@,:?<>]+@[^\s@,:?<>]+$/),
  directoryUrl: rule(
    'an https: URL with no login in it',
    (value) => typeof value === 'string' && /^https:\/\/[^/@]+(\/|$)/i.test(value) && URL.canParse(value),
  ),
  storage: aPath,
  eab: anObject,
};
const EAB_RULES = { kid: required(aString), key: required(matching('in base64url', /^[\w+/-]{2,}={0,2}$/)) };

/** A name as it stands in a certificate and in a TLS handshake. */
function canonicalName(given: string): string {
  const refuse = (why: string): Error => invalidArgument(`acme: ${JSON.stringify(given)} ${why}`);
  if (given.includes('*')) throw refuse('is a wildcard, which http-01 cannot prove; list each name');
  // `domainToASCII` would drop a path without a word.
  const name = /[/\\?#]/.test(given) ? '' : domainToASCII(given.trim()).replace(/\.$/, '');
  if (!HOST_NAME.test(name)) throw refuse('is not a host name such as shop.example, with no scheme, port or path');
  if (/^[\d.]+$/.test(name)) throw refuse('is an IP address, and a host name is needed');
  return name;
}

/** Never the working folder, since a deployment may delete that with its release. */
function defaultStorage(): string {
  const { STATE_DIRECTORY = '', XDG_STATE_HOME = '' } = process.env;
  // systemd joins several folders with colons.
  if (isAbsolute(STATE_DIRECTORY)) return STATE_DIRECTORY.replace(/:\/.*/, '');
  const states = isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : join(homedir(), '.local', 'state');
  if (!isAbsolute(states)) throw invalidArgument('acme: this user has no home folder, so give a folder as storage');
  return join(states, 'turnpike');
}

/** @param ownNames The names for which the user gave certificate files. */
export function acmeSettings(options: AcmeOptions, ownNames: readonly string[]): AcmeSettings {
  checkOptions('acme', options, ACME_RULES);
  if (options.eab) checkOptions('acme.eab', options.eab, EAB_RULES);
  const names = [...new Set(options.names.map(canonicalName))];
  if (names.length < 1 || names.length > MAX_NAMES) throw invalidArgument(`acme: give from 1 to ${MAX_NAMES} names`);
  const doubled = ownNames.find((name) => names.includes(name.toLowerCase()));
  if (doubled) throw invalidArgument(`acme: ${doubled} has been given a certificate of its own too; choose one`);
  return {
    ...options,
    names,
    directoryUrl: new URL(options.directoryUrl ?? LETS_ENCRYPT).href,
    storage: absolutePath(options.storage ?? defaultStorage()),
  };
}
