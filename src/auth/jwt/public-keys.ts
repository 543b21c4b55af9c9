import { createPublicKey, type KeyObject, X509Certificate } from 'node:crypto';

const DER_SEQUENCE = 0x30;

function firstThatWorks(attempts: readonly (() => KeyObject)[]): KeyObject | undefined {
  for (const attempt of attempts) {
    try {
      return attempt();
    } catch {
      // It is in another form, or is no key.
    }
  }
  return undefined;
}

function readDecoded(bytes: Buffer): KeyObject | undefined {
  const text = bytes.toString().trim();
  if (text.includes('-----BEGIN')) return firstThatWorks([() => createPublicKey(bytes)]);
  if (text.startsWith('{')) return firstThatWorks([() => createPublicKey({ key: JSON.parse(text), format: 'jwk' })]);
  if (bytes[0] !== DER_SEQUENCE) return undefined;
  return firstThatWorks([
    () => createPublicKey({ key: bytes, format: 'der', type: 'spki' }),
    () => createPublicKey({ key: bytes, format: 'der', type: 'pkcs1' }),
    () => new X509Certificate(bytes).publicKey,
  ]);
}

function decodings(given: string | Uint8Array): Buffer[] {
  const bytes = Buffer.from(given);
  return [bytes, Buffer.from(bytes.toString(), 'base64'), Buffer.from(bytes.toString(), 'hex')];
}

/** Reads a public key as providers publish it: as PEM, as a JWK, or as bare base64 or hex. */
export function readPublicKey(text: string): KeyObject | undefined {
  return decodings(text).map(readDecoded).find(Boolean);
}

/** Whether this is a key that anyone may know, even in a form that cannot be used. */
export function looksLikeKey(given: string | Uint8Array): boolean {
  const marks = /-----BEGIN|"kty"\s*:\s*"(RSA|EC|OKP)"|^\s*(ssh-(rsa|ed25519)|ecdsa-sha2-\w+) AAAA/;
  return decodings(given).some((bytes) => marks.test(bytes.toString('latin1')) || readDecoded(bytes) !== undefined);
}
