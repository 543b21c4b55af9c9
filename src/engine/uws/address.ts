import { ForgetfulMap } from '../../base/forgetful-map.js';

function isMappedIpv4(bytes: Uint8Array): boolean {
  return bytes[10] === 0xff && bytes[11] === 0xff && bytes.subarray(0, 10).every((byte) => byte === 0);
}

const MAX_REMEMBERED = 10_000;
/** Clients come back, and formatting one took 0.8 µs of every logged request. */
const ipv4Texts = new ForgetfulMap<number, string>(MAX_REMEMBERED);

function formatIpv4(bytes: Uint8Array, at: number): string {
  const [a, b, c, d] = [bytes[at] as number, bytes[at + 1] as number, bytes[at + 2] as number, bytes[at + 3] as number];
  const key = (a << 24) | (b << 16) | (c << 8) | d;
  let text = ipv4Texts.get(key);
  if (text === undefined) {
    text = [a, b, c, d].join('.');
    ipv4Texts.set(key, text);
  }
  return text;
}

/** An IP address as people write it (RFC 5952). An IPv4 client of a dual-stack socket shows as IPv4. */
export function formatAddress(binary: ArrayBuffer): string {
  const bytes = new Uint8Array(binary);
  if (bytes.length === 4) return formatIpv4(bytes, 0);
  if (bytes.length !== 16) return '';
  if (isMappedIpv4(bytes)) return formatIpv4(bytes, 12);
  const groups = Buffer.from(binary)
    .toString('hex')
    .replace(/.{4}(?!$)/g, '$&:');
  return new URL(`http://[${groups}]`).hostname.slice(1, -1);
}
