import { BlockList, isIP } from 'node:net';
import { invalidArgument } from '../base/errors.js';
import { ForgetfulMap } from '../base/forgetful-map.js';
import { detached } from '../base/text.js';
import type { ClientResolver } from '../http/exchange/server-context.js';

const MAX_REMEMBERED_ADDRESSES = 10_000;
const REQUEST_ID = /^[\w.:;@+=/|-]{1,200}$/;

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}

function parseRanges(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const range of ranges) {
    const [, address = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
    const width = familyOf(address) === 'ipv6' ? 128 : 32;
    if (!isIP(address) || Number(bits ?? width) > width) {
      throw invalidArgument(`trustProxy: "${range}" is neither an IP address nor a CIDR range`);
    }
    list.addSubnet(address, Number(bits ?? width), familyOf(address));
  }
  return list;
}

/** Some proxies add a port, or write an IPv4 client as IPv6. */
function bareAddress(hop: string): string {
  const text = hop.trim();
  const address = /^\[(.+)\](?::\d+)?$/.exec(text)?.[1] ?? /^([\d.]+):\d+$/.exec(text)?.[1] ?? text;
  const [, high, low = ''] = /^::ffff:([\da-f]{1,4}):([\da-f]{1,4})$/i.exec(address) ?? [];
  if (high) return Buffer.from(high.padStart(4, '0') + low.padStart(4, '0'), 'hex').join('.');
  return address.replace(/^::ffff:(?=\d+\.)/i, '');
}

/** Reads `X-Forwarded-For` from the right: whatever stands left of the first untrusted hop is that client's own claim. */
export function trustingProxies(ranges: readonly string[]): ClientResolver | undefined {
  if (ranges.length === 0) return undefined;
  const list = parseRanges(ranges);
  // A BlockList builds a native object for every check.
  const verdicts = new ForgetfulMap<string, boolean>(MAX_REMEMBERED_ADDRESSES);
  const isTrusted = (address: string): boolean => {
    let verdict = verdicts.get(address);
    if (verdict === undefined) {
      verdict = isIP(address) !== 0 && list.check(address, familyOf(address));
      verdicts.set(address, verdict);
    }
    return verdict;
  };

  return (peer, headers) => {
    if (!isTrusted(peer.address)) return peer;
    const hops = headers.getAll('x-forwarded-for').join().split(',');
    let { address } = peer;
    let proxies = 0;
    do {
      const hop = bareAddress(hops.pop() ?? '');
      if (!isIP(hop) || hop.includes('%')) break;
      address = detached(hop);
      proxies++;
    } while (isTrusted(address));
    // Where proxies append to this header too, the outermost trusted one saw the client's scheme.
    const schemes = headers.get('x-forwarded-proto')?.split(',') ?? [];
    const scheme = schemes[Math.max(0, schemes.length - Math.max(1, proxies))];
    const secure = scheme === undefined ? peer.secure : scheme.trim().toLowerCase() === 'https';
    const requestId = REQUEST_ID.exec(headers.get('x-request-id') ?? '')?.[0];
    return { address, secure, isForwarded: true, requestId };
  };
}
