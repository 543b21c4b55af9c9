// Certificates are made afresh, with Node alone, so that no private key is committed.
import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

function der(tag, ...parts) {
  const body = Buffer.concat(parts);
  const length =
    body.length < 128 ? [body.length] : body.length < 256 ? [0x81, body.length] : [0x82, body.length >> 8, body.length];
  return Buffer.concat([Buffer.of(tag, ...length), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'));
const nameOf = (commonName) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, Buffer.from(commonName)))));
const timeIn = (days) =>
  der(0x17, Buffer.from(new Date(Date.now() + days * 86_400_000).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, '')));
const ECDSA_SHA256 = sequence(oid('2a8648ce3d040302'));

/** Writes `NAME.crt` (with its chain) and `NAME.key`. With no issuer it signs itself, and can issue others. */
export function makeCertificate(folder, name, { issuer, isAuthority = !issuer, passphrase, days = [-1, 2] } = {}) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const alternativeNames = sequence(der(0x82, Buffer.from(name)), der(0x87, Buffer.of(127, 0, 0, 1)));
  const constraints = isAuthority ? sequence(der(0x01, Buffer.of(0xff))) : sequence();
  const body = sequence(
    der(0xa0, der(0x02, Buffer.of(2))),
    der(0x02, Buffer.of(1), randomBytes(8)),
    ECDSA_SHA256,
    nameOf(issuer?.name ?? name),
    sequence(...days.map(timeIn)),
    nameOf(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(
      0xa3,
      sequence(sequence(oid('551d11'), der(0x04, alternativeNames)), sequence(oid('551d13'), der(0x04, constraints))),
    ),
  );
  const signed = sequence(
    body,
    ECDSA_SHA256,
    der(0x03, Buffer.of(0), sign('sha256', body, issuer?.privateKey ?? privateKey)),
  );
  const pem = `-----BEGIN CERTIFICATE-----\n${signed
    .toString('base64')
    .match(/.{1,64}/g)
    .join('\n')}\n-----END CERTIFICATE-----\n`;
  const [cert, key] = ['crt', 'key'].map((extension) => join(folder, `${name.replace('*', '_')}.${extension}`));
  writeFileSync(cert, pem + (issuer?.chain ?? ''));
  writeFileSync(
    key,
    privateKey.export({ type: 'pkcs8', format: 'pem', ...(passphrase && { cipher: 'aes-256-cbc', passphrase }) }),
  );
  return { name, cert, key, pem, privateKey, chain: issuer ? pem + issuer.chain : '' };
}
