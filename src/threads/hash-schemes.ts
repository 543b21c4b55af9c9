export type Scheme = 'argon2id' | 'bcrypt' | 'sha-crypt' | 'apr1' | 'sha1';

const FORMS: readonly (readonly [Scheme, RegExp])[] = [
  ['argon2id', /^\$argon2id\$v=\d+(\$[mtp]=\d+,[mtp]=\d+,[mtp]=\d+)\$[A-Za-z\d+/]{11,}\$[A-Za-z\d+/]{22,}$/],
  ['bcrypt', /^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z\d]{53}$/],
  ['sha-crypt', /^\$5\$(rounds=\d+\$)?[./A-Za-z\d]{1,16}\$[./A-Za-z\d]{43}$/],
  ['sha-crypt', /^\$6\$(rounds=\d+\$)?[./A-Za-z\d]{1,16}\$[./A-Za-z\d]{86}$/],
  ['apr1', /^\$apr1\$[^$]{1,8}\$[./A-Za-z\d]{22}$/],
  ['sha1', /^\{SHA\}[A-Za-z\d+/]{27}=$/],
];

/** The scheme of a well-formed hash. Plain text, DES crypt and a truncated hash have none. */
export function schemeOf(hash: string): Scheme | undefined {
  return FORMS.find(([, form]) => form.test(hash))?.[0];
}

/** Quick enough to be guessed on a graphics card, should the hash leak. */
export function isWeak(scheme: Scheme): boolean {
  return scheme !== 'argon2id' && scheme !== 'bcrypt';
}
