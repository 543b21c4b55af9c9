// How a Redis Cluster shares out its keys. See "Redis cluster specification" in Redis's manual.
import { hostAndPort } from '../../base/addresses.js';
import type { Command } from './format.js';

const SLOT_COUNT = 16_384;
const CRC16_POLYNOMIAL = 0x1021;

/** If a key has text between braces, only that text decides its slot. */
function slotOfKey(key: string): number {
  const tag = /^[^{]*\{([^}]*)\}/.exec(key)?.[1];
  let crc = 0;
  for (const byte of Buffer.from(tag || key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? CRC16_POLYNOMIAL : 0)) & 0xffff;
  }
  return crc % SLOT_COUNT;
}

/** It knows only the commands that Turnpike sends. Any node takes a PUBLISH, and passes it to the others. */
export function slotOf(command: Command): number | undefined {
  return command[0] === 'PUBLISH' ? undefined : slotOfKey(String(command[command[0] === 'EVAL' ? 3 : 1]));
}

/**
 * The `host:port` of a node, in the form of a URL.
 *
 * @param teller The address of the node that named it. A node that knows no host leaves it out, and means its own.
 */
export function nodeAddress(host: string | null | undefined, port: number | string, teller: string): string {
  if (!host || host === '?') return `${teller.replace(/:\d+$/, '')}:${port}`;
  return hostAndPort(host, port);
}

/** Reads a reply such as `MOVED 3999 10.0.0.2:6379`. ASK means that the slot is being moved, and holds for one command. */
export function redirectIn(
  reply: string,
  teller: string,
): { slot: number; address: string; isAsk: boolean } | undefined {
  const [, code, slot, host, port] = /^(MOVED|ASK) (\d+) (\S*):(\d+)$/.exec(reply) ?? [];
  if (port === undefined) return undefined;
  return { slot: Number(slot) % SLOT_COUNT, address: nodeAddress(host, port, teller), isAsk: code === 'ASK' };
}
