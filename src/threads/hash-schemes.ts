export type Scheme = 'argon2id' | 'bcrypt' | 'sha-crypt' | 'apr1' | 'sha1';

const FORMS: readonly (readonly [Scheme, RegExp])[] = [
  ['bcrypt', /^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z\d]{53}$/],
  ['sha-crypt', /^\$5\$(rounds=[1-9]\d{3,8}\$)?[./A-Za-z\d]{1,16}\$[./A-Za-z\d]{43}$/],
  ['sha-crypt', /^\$6\$(rounds=[1-9]\d{3,8}\$)?[./A-Za-z\d]{1,16}\$[./A-Za-z\d]{86}$/],
  ['apr1', /^\$apr1\$[^$]{1,8}\$[./A-Za-z\d]{22}$/],
  ['sha1', /^\{SHA\}[A-Za-z\d+/]{27}=$/],
];

const ARGON2ID =
  /^\$argon2id\$v=(?:16|19)\$([mtp]=[1-9]\d{0,8}(?:,[mtp]=[1-9]\d{0,8}){2})\$([^$]{11,64})\$([^$]{22,86})$/;

function isBase64(text: string): boolean {
  return Buffer.from(text, 'base64').toString('base64').replace(/=+$/, '') === text;
}

/** Stricter than a pattern, since the library throws for what it cannot read, and a digest can be cut anywhere. */
function isArgon2id(hash: string): boolean {
  const [, costs, salt = '', digest = ''] = ARGON2ID.exec(hash) ?? [];
  if (costs === undefined) return false;
  const cost = (name: string): number => Number.parseInt(costs.split(`${name}=`)[1] ?? '', 10);
  const isWholeDigest = isBase64(digest) && Buffer.byteLength(digest, 'base64') % 16 === 0;
  return cost('t') >= 1 && cost('m') >= 8 * cost('p') && isBase64(salt) && isWholeDigest;
}

/** The scheme of a well-formed hash. Plain text, DES crypt and a truncated hash have none. */
export function schemeOf(hash: string): Scheme | undefined {
  if (isArgon2id(hash)) return 'argon2id';
  return FORMS.find(([, form]) => form.test(hash))?.[0];
}

/** Quick enough to be guessed on a graphics card, should the hash leak. */
export function isWeak(scheme: Scheme): boolean {
  return scheme !== 'argon2id' && scheme !== 'bcrypt';
}
