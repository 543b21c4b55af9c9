import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
  X509Certificate,
} from 'node:crypto';
import { childrenOf, decode, encode, sequence, TAG } from './der.js';

const objectId = (hex: string): Buffer => encode(TAG.objectId, Buffer.from(hex, 'hex'));
const COMMON_NAME = objectId('550403');
const SUBJECT_ALT_NAME = objectId('551d11');
const EXTENSION_REQUEST = objectId('2a864886f70d01090e');
const ECDSA_WITH_SHA256 = sequence(objectId('2a8648ce3d040302'));
const AUTHORITY_KEY_ID = '551d23';
/** The tags that RFC 5280 and RFC 2986 give to fields by their place. */
const FIELD = { attributes: 0xa0, extensions: 0xa3, keyId: 0x80, dnsName: 0x82 } as const;
const MAX_COMMON_NAME_LENGTH = 64;
const CERTIFICATE_BLOCK = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** A certificate that is known to fit its name and its key. */
export interface Issued {
  /** The chain and then the key. They share a file so that one rename replaces both. */
  readonly pem: string;
  readonly notBefore: number;
  readonly notAfter: number;
  /** What RFC 9773 calls the certificate, if it names its issuer's key. */
  readonly renewalId: string | undefined;
}

export function newKey(): KeyObject {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
}

export function pemOfKey(key: KeyObject): string {
  return key.export({ type: 'pkcs8', format: 'pem' }).toString();
}

function subjectOf(name: string): Buffer {
  if (name.length > MAX_COMMON_NAME_LENGTH) return sequence();
  return sequence(encode(TAG.set, sequence(COMMON_NAME, encode(TAG.utf8String, Buffer.from(name)))));
}

function publicHalfOf(key: KeyObject): Buffer {
  return createPublicKey(key).export({ type: 'spki', format: 'der' });
}

function signed(body: Buffer, key: KeyObject): Buffer {
  return sequence(body, ECDSA_WITH_SHA256, encode(TAG.bitString, Buffer.of(0), sign('sha256', body, key)));
}

/** RFC 2986. */
export function signingRequest(name: string, key: KeyObject): Buffer {
  const names = sequence(encode(FIELD.dnsName, Buffer.from(name)));
  const extensions = sequence(sequence(SUBJECT_ALT_NAME, encode(TAG.octetString, names)));
  const attributes = encode(FIELD.attributes, sequence(EXTENSION_REQUEST, encode(TAG.set, extensions)));
  return signed(sequence(encode(TAG.integer, Buffer.of(0)), subjectOf(name), publicHalfOf(key), attributes), key);
}

/** A certificate for no host, with its key. Workers need one to start, and must have started to answer a challenge. */
export function placeholderPem(): string {
  const key = newKey();
  const subject = subjectOf('Turnpike has no certificate yet');
  const serial = encode(TAG.integer, Buffer.of(1), randomBytes(8));
  const always = sequence(
    encode(TAG.utcTime, Buffer.from('200101000000Z')),
    encode(TAG.generalizedTime, Buffer.from('99991231235959Z')),
  );
  const body = sequence(serial, ECDSA_WITH_SHA256, subject, always, subject, publicHalfOf(key));
  return new X509Certificate(signed(body, key)).toString() + pemOfKey(key);
}

/** RFC 9773 §4.1: the authority key identifier, which `X509Certificate` does not give, and the serial number. */
function renewalIdOf({ raw }: X509Certificate): string | undefined {
  const fields = childrenOf(childrenOf(decode(raw)[0])[0]);
  const serial = fields.find(({ tag }) => tag === TAG.integer);
  const extension = childrenOf(childrenOf(fields.find(({ tag }) => tag === FIELD.extensions))[0])
    .map(childrenOf)
    .find(([id]) => id?.content.toString('hex') === AUTHORITY_KEY_ID);
  const keyId = childrenOf(childrenOf(extension?.at(-1))[0]).find(({ tag }) => tag === FIELD.keyId);
  return keyId && serial && `${keyId.content.toString('base64url')}.${serial.content.toString('base64url')}`;
}

function parsed<T>(parse: () => T, problem: string): T {
  try {
    return parse();
  } catch {
    throw new Error(problem);
  }
}

/** Only the certificates are taken from `chain`, so an authority cannot slip in a key (RFC 8555 §11.4). */
export function checkIssued(name: string, chain: string, key: KeyObject): Issued {
  const certificates = (chain.match(CERTIFICATE_BLOCK) ?? []).map((block) =>
    parsed(() => new X509Certificate(block), 'a certificate in it cannot be read'),
  );
  const [leaf] = certificates;
  if (leaf === undefined) throw new Error('it holds no certificate');
  if (!leaf.checkHost(name)) throw new Error('it is for another name');
  if (!leaf.checkPrivateKey(key)) throw new Error('it is for another key');
  return {
    pem: certificates.join('') + pemOfKey(key),
    notBefore: Date.parse(leaf.validFrom),
    notAfter: Date.parse(leaf.validTo),
    renewalId: renewalIdOf(leaf),
  };
}

export function parseKey(pem: string): KeyObject {
  return parsed(() => createPrivateKey(pem), 'it holds no key as plain ASCII PEM');
}

export function isUsablePem(pem: string): boolean {
  try {
    return new X509Certificate(pem).checkPrivateKey(parseKey(pem));
  } catch {
    return false;
  }
}
