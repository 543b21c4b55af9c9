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
  return (name ?? ipv6)?.toLowerCase();
}
