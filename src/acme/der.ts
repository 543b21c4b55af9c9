// As much of DER (ITU-T X.690) as certificates need. Node can read most of a certificate, but can write none.

export const TAG = {
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  objectId: 0x06,
  utf8String: 0x0c,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
} as const;

export interface DerValue {
  readonly tag: number;
  readonly content: Buffer;
}

/** One value of under 64 KiB. */
export function encode(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const lengthBytes = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(tag, ...lengthBytes), content]);
}

export function sequence(...parts: Buffer[]): Buffer {
  return encode(TAG.sequence, ...parts);
}

/** The values that stand one after another in these bytes. */
export function decode(bytes: Buffer): DerValue[] {
  const values: DerValue[] = [];
  for (let at = 0; at < bytes.length; ) {
    const first = bytes.readUInt8(at + 1);
    const lengthSize = first < 0x80 ? 0 : first - 0x80;
    const start = at + 2 + lengthSize;
    const end = start + (lengthSize === 0 ? first : bytes.readUIntBE(at + 2, lengthSize));
    values.push({ tag: bytes.readUInt8(at), content: bytes.subarray(start, end) });
    at = end;
  }
  return values;
}

export function childrenOf(value: DerValue | undefined): DerValue[] {
  return value ? decode(value.content) : [];
}
