const CONTROLS = /[\p{Cc}\u2028\u2029]/gu;

/** Spells out the characters that could end a log line or steer a terminal. */
export function escapeControls(text: string): string {
  return text.replace(CONTROLS, (control) => {
    const code = control.charCodeAt(0);
    return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`;
  });
}

const ENTITIES: Record<string, string> = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot', "'": '#39' };

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (special) => `&${ENTITIES[special]};`);
}

/** V8 copies a shorter slice by itself. */
const MIN_SHARED_LENGTH = 13;

/**
 * A copy of a slice, for text that may be kept. V8 holds all of a string for as long as a slice of it lives, so a
 * cached path would hold its request's whole head. Slicing a joined string first makes V8 copy its parts.
 */
export function detached(slice: string): string {
  return slice.length < MIN_SHARED_LENGTH ? slice : ` ${slice}`.slice(1);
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

export const NO_BYTES = Buffer.alloc(0);
