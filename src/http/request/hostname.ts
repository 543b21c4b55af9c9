import { domainToASCII } from 'node:url';
import { invalidArgument } from '../../base/errors.js';

const NAME_AND_PORT = /^(?:((?:[\w-]+\.)*[\w-]+)\.?|(\[[\da-f:.]+\]))(?::\d*)?$/i;
/** DNS allows 253 characters, and a port may follow. */
const MAX_LENGTH = 260;

/**
 * The one form of a `Host` header that routing sees: in lower case, with no port and no final dot. It is empty if the
 * header is, and `undefined` if that holds anything else, such as an escape, which another program might read as a name.
 */
export function hostnameOf(header: string): string | undefined {
  if (header === '') return '';
  const [, name, ipv6] = (header.length <= MAX_LENGTH && NAME_AND_PORT.exec(header)) || [];
  // An IPv6 address has many spellings, such as `[0::1]` for `[::1]`.
  return ipv6 ? domainToASCII(ipv6) || undefined : name?.toLowerCase();
}

/** A name that a program gives, as requests will have it. Browsers send an international name in its ASCII form. */
export function hostPatternOf(owner: string, given: string): string {
  const wildcard = given.startsWith('*.') ? '*.' : '';
  const name = given.slice(wildcard.length);
  const normal = /[/?#@\\%]|:\d*$/.test(name) ? undefined : hostnameOf(domainToASCII(name));
  if (normal) return wildcard + normal;
  throw invalidArgument(
    `${owner}: "${given}" must be a host name such as shop.example or *.shop.example, with no scheme or port`,
  );
}

/** The patterns that take a name, best first: `a.shop.example`, `*.shop.example`, `*.example`. */
export function patternsFor(name: string): string[] {
  return [name, ...[...name.matchAll(/\./g)].map(({ index }) => `*${name.slice(index)}`)];
}
