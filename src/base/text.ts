const CONTROLS = /[\p{Cc}\u2028\u2029]/gu;

/** Spells out the characters that could end a log line or steer a terminal. */
export function escapeControls(text: string): string {
  return text.replace(CONTROLS, (control) => {
    const code = control.charCodeAt(0);
    return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`;
  });
}

const MAX_KEPT_LENGTH = 256;

/** For text that may end up in a cache. V8 keeps all of a string in memory for as long as a slice of it lives. */
export function detached(slice: string, whole: string): string {
  return whole.length > MAX_KEPT_LENGTH ? Buffer.from(slice).toString() : slice;
}

/** No name on a disk or in a user file is longer, in any form. */
const MAX_NAME_LENGTH = 1024;

/** Normalising takes quadratic time on a long run of combining marks, so text too long for a name stays as it is. */
export function normalName(name: string, form: 'NFC' | 'NFD' = 'NFC'): string {
  return name.length > MAX_NAME_LENGTH ? name : name.normalize(form);
}

export function isAscii(text: string): boolean {
  return !/[\u0080-\uffff]/.test(text);
}
