export function isLoopback(address: string): boolean {
  return address === '::1' || address.startsWith('127.');
}

export function hostAndPort(host: string, port: number | string): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** A URL's host as a socket takes it: `URL` keeps the brackets round an IPv6 address. */
export function socketHostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

/** What a client is counted by. One IPv6 subscriber has a whole /64 to pick addresses from. */
export function networkOf(address: string): string {
  if (!address.includes(':')) return address;
  const [left = [], right = []] = address.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const groups = [...left, ...new Array<string>(Math.max(0, 8 - left.length - right.length)).fill('0'), ...right];
  return groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16).toString(16))
    .join(':');
}
