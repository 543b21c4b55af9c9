import { hasUndecodedBytes } from './user-file-text.js';

export const MAX_NAME_BYTES = 255;
const ROLE = /^[\p{L}\p{M}\p{N}_.@/+=-]+$/u;

export function nameProblem(name: string): string | undefined {
  if (name === '') return 'the name is empty';
  if (hasUndecodedBytes(name)) return 'the name is not UTF-8 (save the file as UTF-8)';
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) return `the name is longer than ${MAX_NAME_BYTES} bytes`;
  if (/[:\p{Cc}\u2028\u2029]|(^|\s)#|^\s|\s$/u.test(name)) {
    return 'a name cannot hold a colon or a control character, have a space at an end, or a word that starts with "#"';
  }
  return undefined;
}

export function rolesProblem(roles: readonly string[]): string | undefined {
  if (roles.every((role) => ROLE.test(role))) return undefined;
  if (roles.some(hasUndecodedBytes)) return 'a role is not UTF-8 (save the file as UTF-8)';
  return 'roles are separated by commas, and hold only letters, digits and _ . @ / + = -';
}
