/** No name on a disk or in a user file is longer, in any form. */
const MAX_NAME_LENGTH = 1024;

/** Normalising takes quadratic time on a long run of combining marks, so text too long for a name stays as it is. */
export function normalName(name: string, form: 'NFC' | 'NFD' = 'NFC'): string {
  return name.length > MAX_NAME_LENGTH ? name : name.normalize(form);
}

export function isAscii(text: string): boolean {
  return !/[\u0080-\uffff]/.test(text);
}
