import { HeaderList } from './headers.js';

const HOP_BY_HOP = new Set([
  ...['connection', 'keep-alive', 'te', 'trailer', 'transfer-encoding', 'upgrade'],
  ...['proxy-authenticate', 'proxy-authorization', 'proxy-connection'],
]);

/**
 * The headers that may be passed on. The others describe the connection that a message came over, and not the one that
 * it goes out on: the usual few, and those that its `Connection` names (RFC 9110 §7.6.1).
 *
 * @param ours The lower-case names of those that were added after the message came, over which its sender has no say.
 */
export function endToEnd(headers: HeaderList, ours?: readonly string[]): HeaderList {
  const connection = headers.get('connection') ?? 'keep-alive';
  const named =
    connection === 'keep-alive'
      ? undefined
      : connection
          .toLowerCase()
          .split(',')
          .map((name) => name.trim());
  const { fields } = headers;
  const kept: string[] = [];
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    if (!HOP_BY_HOP.has(name) && (!named?.includes(name) || ours?.includes(name)))
      kept.push(name, fields[index + 1] as string);
  }
  return new HeaderList(kept);
}

/** Takes the value of `Connection`. The word counts wherever it stands, since parsers differ on a list such as `close !`. */
export function saysClose(connection: string): boolean {
  return /\bclose\b/i.test(connection);
}
